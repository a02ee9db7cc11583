// The one place that starts threads, and the one place where a long call can be interrupted.
//
// Threads live for one call of fit or predict, so a forked child inherits none. Callers cut work
// into tasks by its shape alone, which makes results independent of the number of threads.
#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <system_error>
#include <thread>
#include <tuple>
#include <utility>

#include "mrvr/detail/base/machine.hpp"
#include "mrvr/detail/base/types.hpp"

namespace mrvr::detail {

class Workers {
 public:
  using Task = std::function<void(Index)>;

  /// `poll` runs on the constructing thread every few hundredths of a second, and may throw.
  explicit Workers(std::optional<int> n_threads = 1, std::function<void()> poll = {})
      : n_threads_(n_threads), poll_(std::move(poll)) {}
  Workers(const Workers&) = delete;
  Workers& operator=(const Workers&) = delete;

  ~Workers() {
    if (threads_.empty()) return;
    post([this] { closing_ = true; });
    for (std::thread& thread : threads_) thread.join();
  }

  /// Calls task(0) … task(n − 1), in turn if `flops` is small. A task may run a job of its own,
  /// which other threads join once they have nothing else to do.
  template <class Function>
  void run(Index n, double flops, const Function& task) {
    run(n, flops, task, Order::ascending);
  }

  /// Calls task(first, length) for the consecutive blocks of `size` that cover `total`. From one
  /// such job to the next, a thread keeps to its own end of the data, which is then in its cache.
  template <class Function>
  void run_blocks(Index total, Index size, double flops, const Function& task) {
    const auto block = [&](Index i) { task(i * size, std::min(size, total - i * size)); };
    run(blocks_of(size, total), flops, block, Order::from_both_ends);
  }

  /// Throws if the call has been interrupted or another task has failed.
  void checkpoint() {
    if (failed_) throw Abandoned();
    if (!poll_ || std::this_thread::get_id() != owner_ || Clock::now() < next_poll_) return;
    poll_();
    next_poll_ = Clock::now() + poll_interval;
  }

 private:
  using Clock = std::chrono::steady_clock;
  static constexpr double least_parallel_flops = 1e6;  // Handing over costs a few microseconds,
  static constexpr double least_starting_flops = 1e7;  // and starting a thread about a hundred.
  static constexpr std::chrono::milliseconds poll_interval{50};
  static constexpr std::chrono::microseconds spin_time{500};  // Jobs tend to come in bursts.

  struct Abandoned : std::exception {};

  /// In which threads take tasks. The job's caller begins with the first in either.
  enum class Order : std::uint8_t { ascending, from_both_ends };

  struct Job {
    Task task;
    Index size = 0;
    double flops = 0;
    Order order = Order::ascending;
    std::atomic<Index> taken{0};
    std::atomic<Index> from_start{0};
    std::atomic<Index> from_end{0};
    std::atomic<Index> finished{0};
  };

  template <class Function>
  void run(Index n, double flops, const Function& task, Order order) {
    if (n > 1 && flops > least_parallel_flops && start_threads(flops)) {
      run_in_parallel(n, flops, std::cref(task), order);
      return;
    }
    for (Index i = 0; i < n; ++i) {
      if (flops > least_parallel_flops) checkpoint();
      task(i);
    }
  }

  bool start_threads(double flops) {
    if (!started_ && flops > least_starting_flops) {
      started_ = true;
      const int wanted = std::min(n_threads_ ? *n_threads_ : usable_cores(), 256);
      try {
        while (count(threads_) + 1 < wanted) threads_.emplace_back([this] { serve(); });
      } catch (const std::system_error&) {  // NOLINT(bugprone-empty-catch): fewer threads will do
      }
    }
    return !threads_.empty();
  }

  void run_in_parallel(Index n, double flops, Task task, Order order) {
    const auto job = std::make_shared<Job>();
    std::tie(job->task, job->size, job->flops, job->order) =
        std::tuple(std::move(task), n, flops, order);
    bool is_outermost = false;
    post([&] {
      is_outermost = jobs_.empty();
      jobs_.push_back(job);
    });
    work_on(*job, Order::ascending);
    Index seen = 0;
    for (auto patience = Clock::now() + spin_time; job->finished < n;) {
      guarded([&] { checkpoint(); });
      if (posted_ != seen) {
        seen = posted_;
        help(flops);  // A larger job would keep this one's caller waiting.
        patience = Clock::now() + spin_time;
      } else if (Clock::now() < patience) {
        std::this_thread::yield();
      } else {
        std::this_thread::sleep_for(std::chrono::microseconds(50));
      }
    }
    {
      const std::scoped_lock lock(mutex_);
      jobs_.erase(std::find(jobs_.begin(), jobs_.end(), job));
    }
    if (!is_outermost && failed_) throw Abandoned();
    if (is_outermost && failed_.exchange(false))
      std::rethrow_exception(std::exchange(error_, nullptr));
  }

  /// Makes a change, and tells the threads.
  template <class Change>
  void post(const Change& change) {
    {
      const std::scoped_lock lock(mutex_);
      change();
      ++posted_;
    }
    wake_.notify_all();
  }

  void serve() {
    for (Index seen = 0; !closing_; help(infinity)) {
      const auto patience = Clock::now() + spin_time;
      while (posted_ == seen && Clock::now() < patience) std::this_thread::yield();
      if (posted_ == seen) {
        std::unique_lock<std::mutex> lock(mutex_);
        wake_.wait(lock, [&] { return posted_ != seen || closing_; });
      }
      seen = posted_;
    }
  }

  /// Works on the jobs of at most these flops, the oldest first, until no task of theirs is left.
  void help(double most_flops) {
    const auto is_open = [&](const std::shared_ptr<Job>& job) {
      return job->taken < job->size && job->flops <= most_flops;
    };
    for (;;) {
      std::shared_ptr<Job> job;
      {
        const std::scoped_lock lock(mutex_);
        const auto found = std::find_if(jobs_.begin(), jobs_.end(), is_open);
        if (found == jobs_.end()) return;
        job = *found;
      }
      work_on(*job, job->order);
    }
  }

  void work_on(Job& job, Order order) {
    while (job.taken++ < job.size) {
      const Index i = order == Order::ascending ? job.from_start++ : job.size - ++job.from_end;
      guarded([&] {
        checkpoint();
        job.task(i);
      });
      ++job.finished;
    }
  }

  /// Keeps the first exception for the calling thread.
  template <class Function>
  void guarded(const Function& action) {
    if (failed_) return;
    try {
      action();
    } catch (...) {
      const std::scoped_lock lock(mutex_);
      if (!error_) error_ = std::current_exception();
      failed_ = true;
    }
  }

  std::optional<int> n_threads_;
  std::function<void()> poll_;
  std::thread::id owner_ = std::this_thread::get_id();
  Clock::time_point next_poll_ = Clock::now() + poll_interval;

  bool started_ = false;
  std::vector<std::thread> threads_;
  std::mutex mutex_;
  std::condition_variable wake_;
  std::vector<std::shared_ptr<Job>> jobs_;  // That have not ended.
  std::atomic<Index> posted_{0};
  std::atomic<bool> closing_{false};
  std::atomic<bool> failed_{false};
  std::exception_ptr error_;
};

}  // namespace mrvr::detail
