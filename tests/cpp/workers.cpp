// The thread helper: every task once, exceptions, nesting and interrupts.
#include "mrvr/detail/base/workers.hpp"

#include "harness.hpp"
#include "mrvr/detail/base/monitor.hpp"
#include "mrvr/detail/base/random.hpp"
#include "mrvr/detail/linalg/factorizations.hpp"

namespace mrvr::test {
namespace {

/// Gives up after a while, so that a broken Workers fails its test and does not hang it.
bool wait_until(const std::function<bool()>& done) {
  const auto end = std::chrono::steady_clock::now() + std::chrono::seconds(30);
  while (!done() && std::chrono::steady_clock::now() < end) {
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
  return done();
}

/// Runs two tasks that wait for each other, so on two threads. `then` is told which it is on.
void on_both_threads(Workers& workers, const std::function<void(bool on_caller)>& then) {
  const std::thread::id caller = std::this_thread::get_id();
  std::atomic<int> arrived{0};
  workers.run(2, infinity, [&](Index) {
    ++arrived;
    if (!wait_until([&] { return arrived == 2; })) throw std::logic_error("the tasks ran in turn");
    then(std::this_thread::get_id() == caller);
  });
}

void check_every_task_runs_once(Workers& workers, Index total) {
  std::vector<int> runs(total);
  workers.run_blocks(total, 3, infinity, [&](Index first, Index n) {
    for (Index i = first; i < first + n; ++i) ++runs[i];
  });
  CHECK(runs == std::vector<int>(total, 1));
}

TEST(workers_run_every_task_once) {
  for (const int threads : {1, 2, 5}) {
    Workers workers(threads);
    for (Index total = 0; total < 100; ++total) check_every_task_runs_once(workers, total);
  }
}

TEST(workers_keep_small_jobs_on_the_calling_thread_in_order) {
  Workers workers(3);
  check_every_task_runs_once(workers, 10);
  const std::thread::id caller = std::this_thread::get_id();
  Indices order;
  workers.run(50, 1e3,
              [&](Index i) { order.push_back(std::this_thread::get_id() == caller ? i : -1); });
  CHECK(order == range(50));
}

TEST(workers_join_the_nested_job_of_a_task_that_takes_longer) {
  Workers workers(2);
  for (const bool callers_is_longer : {false, true}) {
    std::atomic<int> nested{0};
    on_both_threads(workers, [&](bool on_caller) {
      if (on_caller == callers_is_longer) on_both_threads(workers, [&](bool) { ++nested; });
    });
    CHECK(nested == 2);
  }
}

TEST(workers_pass_on_an_exception_from_a_nested_job) {
  Workers workers(3);
  const auto outer = [&](Index i) {
    workers.run(9, infinity, [&](Index j) {
      if (i == 2 && j == 5) throw std::domain_error("the cause");
    });
  };
  CHECK_THROWS(std::domain_error, "the cause", workers.run(4, infinity, outer));
  check_every_task_runs_once(workers, 20);
}

TEST(workers_pass_on_an_exception_and_stay_usable) {
  Workers workers(2);
  for (const bool from_caller : {false, true}) {
    // The other task ends only by being abandoned, which must not hide the cause.
    bool abandoned = true;
    const auto task = [&](bool on_caller) {
      if (on_caller == from_caller) throw std::domain_error("the cause");
      abandoned = wait_until([&] {
        workers.checkpoint();
        return false;
      });
    };
    CHECK_THROWS(std::domain_error, "the cause", on_both_threads(workers, task));
    CHECK(abandoned);
    check_every_task_runs_once(workers, 20);
  }
}

TEST(workers_poll_for_interrupts_on_the_calling_thread) {
  Workers workers(2, [caller = std::this_thread::get_id()] {
    throw std::domain_error(std::this_thread::get_id() == caller ? "interrupted"
                                                                 : "polled elsewhere");
  });
  const auto endless = [&](Index) {
    wait_until([&] {
      workers.checkpoint();
      return false;
    });
  };
  CHECK_THROWS(std::domain_error, "interrupted", workers.run(4, infinity, endless));
}

TEST(monitor_calls_back_on_its_own_thread_alone_and_stops_all) {
  std::vector<Index> seen;
  Monitor monitor([&](const Progress& progress) {
    seen.push_back(progress.done);
    return progress.done == 2;
  });
  const auto stops_elsewhere = [&] {
    bool stops = false;
    std::thread([&] { stops = monitor.selecting(); }).join();
    return stops;
  };
  CHECK(!monitor.selecting() && !stops_elsewhere());
  CHECK(monitor.selecting() && stops_elsewhere() && monitor.calibrating(0, 0, 0));
  CHECK(seen == Indices{1, 2});
}

TEST(workers_give_the_same_bits_on_any_number_of_threads) {
  const Matrix a = Random(1).normal(200, 101);
  std::vector<Matrix> results;
  for (const int threads : {1, 2, 3}) {
    Workers workers(threads);
    check_every_task_runs_once(workers, 10);  // Starts the threads, which smaller jobs then use.
    Matrix r = product(workers, Form::atb, a, a);
    CHECK(cholesky(workers, r));
    Matrix q = a;
    solve_right_upper(workers, q, r);
    results.push_back(gram(workers, q));
    CHECK_SAME(results.back(), results.front());
  }
  CHECK_CLOSE(results[0], Matrix::Identity(101, 101), 1e-13);
}

}  // namespace
}  // namespace mrvr::test
