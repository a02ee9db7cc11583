// The map from inputs x to the points z between which a kernel measures.
//
// Each term of the kernel has a path of stages from x, and z holds the ends of all paths side by
// side. Paths may share their first stages, and so those stages' parameters.
#pragma once

#include <variant>

#include "mrvr/detail/base/archive.hpp"
#include "mrvr/detail/kernel/filter_bank.hpp"
#include "mrvr/detail/kernel/periodic.hpp"
#include "mrvr/detail/kernel/project.hpp"
#include "mrvr/detail/kernel/scale.hpp"
#include "mrvr/detail/kernel/warp.hpp"

namespace mrvr::detail {

/// Immutable, and cheap to copy.
class InputMap {
 public:
  /// The list of stages. stage.hpp says how to write one. Files know them by their places in it.
  using Stage = std::variant<Scale, Project, Warp, Periodic, FilterBank>;
  using Stages = std::vector<Stage>;

  InputMap() = default;

  /// Of one path.
  explicit InputMap(Stages stages) {
    std::vector<Indices> paths{range(count(stages))};
    *this = {std::move(stages), std::move(paths)};
  }

  [[nodiscard]] const Stages& stages() const { return data().stages; }

  /// For each term, the positions of its stages.
  [[nodiscard]] const std::vector<Indices>& paths() const { return data().paths; }

  /// That of one term alone.
  [[nodiscard]] InputMap path(Index term) const {
    Stages own;
    for (const Index s : paths()[term]) own.push_back(stages()[s]);
    return InputMap(std::move(own));
  }

  /// With one more stage at the end of the first path.
  [[nodiscard]] InputMap then(Stage stage) const {
    auto [longer, all] = data();
    all[0].push_back(count(longer));
    longer.push_back(std::move(stage));
    return {std::move(longer), std::move(all)};
  }

  /// With one more path, which begins with the `shared` stages of this map.
  [[nodiscard]] InputMap beside(const Stages& own, Indices shared = {}) const {
    auto [longer, all] = data();
    for (const Stage& stage : own) {
      shared.push_back(count(longer));
      longer.push_back(stage);
    }
    all.push_back(std::move(shared));
    return {std::move(longer), std::move(all)};
  }

  /// With one more stage, with which the paths of these terms begin.
  [[nodiscard]] InputMap after(Stage stage, const Indices& terms) const {
    auto [longer, all] = data();
    for (const Index term : terms) all[term].insert(all[term].begin(), count(longer));
    longer.push_back(std::move(stage));
    return {std::move(longer), std::move(all)};
  }

  /// The position of the last stage of this type on a term's path, or −1.
  template <class Type>
  [[nodiscard]] Index position_of(Index term = 0) const {
    Index found = -1;
    for (const Index s : paths()[term])
      found = std::holds_alternative<Type>(stages()[s]) ? s : found;
    return found;
  }

  /// That stage, or an empty one if there is none.
  template <class Type>
  [[nodiscard]] const Type& get(Index term = 0) const {
    static const Type none{};
    const Index s = position_of<Type>(term);
    return s < 0 ? none : std::get<Type>(stages()[s]);
  }

  /// With change(stage) made to that of the first path, if it has one.
  template <class Type, class Change>
  [[nodiscard]] InputMap with(const Change& change) const {
    Stages changed = stages();
    if (const Index s = position_of<Type>(); s >= 0) change(std::get<Type>(changed[s]));
    return {std::move(changed), paths()};
  }

  /// Without that one.
  template <class Type>
  [[nodiscard]] InputMap without() const {
    const Index gone = position_of<Type>();
    if (gone < 0) return *this;
    auto [fewer, all] = data();
    fewer.erase(fewer.begin() + gone);
    for (Indices& own : all) {
      own.erase(std::remove(own.begin(), own.end(), gone), own.end());
      for (Index& s : own) s -= s > gone ? 1 : 0;
    }
    return {std::move(fewer), std::move(all)};
  }

  template <class Type>
  [[nodiscard]] bool has(Index term = 0) const {
    return position_of<Type>(term) >= 0;
  }

  /// Whether it is one path of at most a Scale and a Project, which the next three then describe.
  [[nodiscard]] bool is_affine() const {
    const Index held = (has<Scale>() ? 1 : 0) + (has<Project>() ? 1 : 0);
    return count(paths()) == 1 && count(stages()) == held;
  }
  [[nodiscard]] const Vector& offset() const { return get<Scale>().offset; }
  [[nodiscard]] const Vector& length_scale() const { return get<Scale>().length_scale; }
  [[nodiscard]] const Matrix& projection() const { return get<Project>().matrix; }

  /// Along the first path.
  [[nodiscard]] InputMap widened(double factor) const {
    return with<Scale>([&](Scale& scale) { scale.length_scale *= factor; });
  }

  // These need a stage on the first path.
  [[nodiscard]] Index n_inputs() const {
    return std::visit([](const auto& stage) { return stage.n_inputs(); }, stages()[paths()[0][0]]);
  }
  [[nodiscard]] Index n_outputs() const { return first_column(count(paths())); }

  /// How many columns of z a term has, and where they begin.
  [[nodiscard]] Index n_columns(Index term) const {
    const Indices& own = paths()[term];
    if (own.empty()) return n_inputs();
    return std::visit([](const auto& stage) { return stage.n_outputs(); }, stages()[own.back()]);
  }
  [[nodiscard]] Index first_column(Index term) const {
    Index sum = 0;
    for (Index t = 0; t < term; ++t) sum += n_columns(t);
    return sum;
  }

  /// A term's columns of a matrix like z.
  [[nodiscard]] ConstRef columns_of(Index term, const ConstRef& z) const {
    if (count(paths()) == 1) return z;
    return z.middleCols(first_column(term), n_columns(term));
  }

  /// For one that was read from a file.
  [[nodiscard]] bool is_valid(Index inputs) const {
    bool valid = inputs > 0;
    for (Index t = 0; t < count(paths()); ++t) {
      const Indices& own = paths()[t];
      // A warp and a period act along the inputs.
      const bool filters = has<FilterBank>(t) && !has<Warp>(t) && !has<Periodic>(t);
      valid = valid && !own.empty() && (filters || std::holds_alternative<Scale>(stages()[own[0]]));
      Index width = inputs;
      const auto check = [&](const auto& stage) {
        valid = valid && stage.n_inputs() == width && stage.is_valid();
        if (valid) width = stage.n_outputs();
      };
      for (const Index s : own) std::visit(check, stages()[s]);
    }
    return valid;
  }

  [[nodiscard]] Matrix operator()(Workers& workers, Matrix x) const {
    const auto along = [&](Index term, Matrix z) {
      for (const Index s : paths()[term])
        std::visit([&](const auto& stage) { z = stage.apply(workers, std::move(z)); }, stages()[s]);
      return z;
    };
    if (count(paths()) == 1) return along(0, std::move(x));
    Matrix z(x.rows(), n_outputs());
    for (Index t = 0; t < count(paths()); ++t)
      z.middleCols(first_column(t), n_columns(t)) = along(t, x);
    return z;
  }

  /// Those of all stages, in turn.
  [[nodiscard]] Parameters parameters() const {
    Parameters all;
    for (const Stage& stage : stages()) all = all.then(parameters_of(stage));
    return all;
  }

  /// Where a stage's begin among those.
  [[nodiscard]] Index first_parameter(Index position) const {
    Index sum = 0;
    for (Index s = 0; s < position; ++s) sum += parameters_of(stages()[s]).size();
    return sum;
  }

  [[nodiscard]] InputMap with_theta(const Vector& theta) const {
    Stages changed = stages();
    Index done = 0;
    const auto take = [&](auto& stage) {
      if (stage.parameters.size() == 0) return;
      stage.parameters.theta = theta.segment(done, stage.parameters.size());
      stage.update();
      done += stage.parameters.size();
    };
    for (Stage& stage : changed) std::visit(take, stage);
    return {std::move(changed), paths()};
  }

  /// A list of paths, each a list of stages.
  template <class Archive, class Self>
  static void layout(Archive& archive, Self& self) {
    std::vector<Stages> all(self.paths().size());
    for (Index t = 0; t < count(all); ++t) all[t] = self.path(t).stages();
    archive.list(all, [&](auto& stages) {
      archive.list(stages, [&](auto& any) {
        archive.choice(any, [&](auto& stage) { stage.layout(archive, stage); });
      });
    });
    if constexpr (!std::is_const_v<Self>) {
      require_sound(!all.empty(), "an input map has no path");
      self = InputMap(all[0]);
      for (Index t = 1; t < count(all); ++t) self = self.beside(all[t]);
    }
  }

 private:
  struct Data {
    Stages stages;
    std::vector<Indices> paths;
  };

  InputMap(Stages stages, std::vector<Indices> paths)
      : data_(std::make_shared<const Data>(Data{std::move(stages), std::move(paths)})) {}

  [[nodiscard]] const Data& data() const {
    static const Data none{{}, std::vector<Indices>(1)};
    return data_ ? *data_ : none;
  }

  static const Parameters& parameters_of(const Stage& any) {
    return std::visit([](const auto& stage) -> const Parameters& { return stage.parameters; }, any);
  }

  std::shared_ptr<const Data> data_;
};

}  // namespace mrvr::detail
