// The state-space model with F by age and lognormal numbers at age, as the peer for scripts/benchmarks/sam.py and for
// tests/estimation/state_space/test_against_tmb.py. sam.py makes its input.
//
// Every branch depends on data alone, so the tape holds only the arithmetic of the options in use. Matrices are
// (age, year). A key is a position in `theta`, or -1 for none. A missing observation is NA, and is left out.
#include <TMB.hpp>

const double half_log_2pi = 0.5 * std::log(2 * M_PI);
enum Correlation { independent, equal, autoregressive, unstructured };
enum Curve { random_walk, ricker, beverton_holt, hockey_stick };

template <class Type>
struct Item {  // one element of an R list of lists
  SEXP list;
  int integer(const char *name) { return (int)REAL(getListElement(list, name))[0]; }
  vector<int> integers(const char *name) { return asVector<int>(getListElement(list, name)); }
  matrix<Type> table(const char *name) { return asMatrix<Type>(getListElement(list, name)); }
  matrix<double> numbers(const char *name) { return asMatrix<double>(getListElement(list, name)); }
};

template <class Type>
struct Items : std::vector<Item<Type> > {
  Items(SEXP lists) {
    for (int i = 0; i < LENGTH(lists); i++) this->push_back(Item<Type>{VECTOR_ELT(lists, i)});
  }
};

// The negative log density of the standardised errors z at the positions `present`, less the constant.
template <class Type>
struct Correlated {
  int structure;
  vector<Type> rho;
  matrix<Type> full;

  Correlated(Item<Type> item, vector<Type> theta, int n) : structure(item.integer("correlation")) {
    vector<int> keys = item.integers("rho_keys");
    rho.resize(keys.size());
    for (int i = 0; i < keys.size(); i++) rho(i) = structure == unstructured ? theta(keys(i)) : tanh(theta(keys(i)));
    if (structure != unstructured) return;
    matrix<Type> root(n, n);
    root.setIdentity();
    for (int i = 1, k = 0; i < n; i++) {
      Type squares = 1;
      for (int j = 0; j < i; j++, k++) squares += rho(k) * rho(k), root(i, j) = rho(k);
      root.row(i) /= sqrt(squares);
    }
    full = root * root.transpose();
  }

  Type operator()(const vector<Type> &z, const std::vector<int> &present) {
    int n = present.size();
    if (n == 0) return 0;
    Type squares = 0, log_det = 0;
    if (structure == unstructured) {
      matrix<Type> part(n, n);
      vector<Type> seen(n);
      for (int i = 0; i < n; i++) {
        seen(i) = z(present[i]);
        for (int j = 0; j < n; j++) part(i, j) = full(present[i], present[j]);
      }
      return density::MVNORM(part, false)(seen) - Type(n * half_log_2pi);
    } else if (structure == autoregressive) {
      squares = z(present[0]) * z(present[0]);
      for (int i = 1; i < n; i++) {
        Type r = 1;
        for (int gap = present[i - 1]; gap < present[i]; gap++) r *= rho(gap);
        Type innovation = z(present[i]) - r * z(present[i - 1]), variance = 1 - r * r;
        squares += innovation * innovation * (1 / variance);
        log_det += log(variance);
      }
    } else {
      for (int i : present) squares += z(i) * z(i);
      if (structure == equal) {
        Type sum = 0, r = rho(0), largest = 1 + (n - 1) * r;
        for (int i : present) sum += z(i);
        squares = (squares - r / largest * sum * sum) * (1 / (1 - r));
        log_det = (n - 1) * log(1 - r) + log(largest);
      }
    }
    return 0.5 * (squares + log_det);
  }
};

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_MATRIX(m);
  DATA_MATRIX(ssb_weight);
  DATA_MATRIX(m_before);
  DATA_MATRIX(f_before);
  DATA_IVECTOR(f_ages);
  DATA_IVECTOR(process_sd_keys);  // by age, the recruits' first
  DATA_INTEGER(curve);
  DATA_IVECTOR(curve_keys);  // log alpha and log beta
  DATA_SCALAR(corner);       // the width of a hockey stick's corner, in log spawners; 0 is sharp
  DATA_INTEGER(lag);
  DATA_STRUCT(fleets, Items);
  DATA_STRUCT(series, Items);
  PARAMETER_VECTOR(theta);
  PARAMETER_MATRIX(states);  // log numbers at age, and then each fleet's log F

  int ages = m.rows(), years = states.cols(), normals = 0;
  auto value = [&](int key) { return key < 0 ? Type(0) : theta(key); };
  Type nll = 0;

  matrix<Type> total_f(ages, years);
  total_f.setZero();
  std::vector<matrix<Type> > f(fleets.size(), total_f), log_f(fleets.size(), total_f);
  for (size_t k = 0; k < fleets.size(); k++) {
    vector<int> row_of_age = fleets[k].integers("row_of_age"), rows = fleets[k].integers("rows");
    vector<int> sd_keys = fleets[k].integers("sd_keys");
    matrix<double> is_fished = fleets[k].numbers("is_fished");
    std::vector<int> all(rows.size());
    for (int i = 0; i < rows.size(); i++) {
      all[i] = i;
      nll += (years - 1) * theta(sd_keys(i));
    }
    Correlated<Type> steps(fleets[k], theta, rows.size());
    vector<Type> z(rows.size());
    for (int y = 0; y < years; y++) {
      for (int a = 0; a < ages; a++) {
        if (!is_fished(a, y)) continue;
        log_f[k](a, y) = states(row_of_age(a), y);
        f[k](a, y) = exp(log_f[k](a, y));
        total_f(a, y) += f[k](a, y);
      }
      if (y == 0) continue;
      for (int i : all) z(i) = (states(rows(i), y) - states(rows(i), y - 1)) * exp(-theta(sd_keys(i)));
      nll += steps(z, all);
      normals += rows.size();
    }
  }
  matrix<Type> z = total_f + m;

  vector<Type> log_ssb(years), log_mean_f(years), log_recruits = states.row(0);
  for (int y = 0; y < years; y++) {
    Type ssb = 0, summed_f = 0;
    for (int a = 0; a < ages; a++) {
      ssb += ssb_weight(a, y) * exp(states(a, y) - f_before(a, y) * total_f(a, y) - m_before(a, y) * m(a, y));
    }
    for (int i = 0; i < f_ages.size(); i++) summed_f += total_f(f_ages(i), y);
    log_ssb(y) = log(ssb);
    log_mean_f(y) = log(summed_f / f_ages.size());
  }

  for (int a = 0; a < ages; a++) {
    Type squares = 0;
    for (int y = 1; y < years; y++) {
      Type expected;
      if (a > 0) {
        expected = states(a - 1, y - 1) - z(a - 1, y - 1);
        if (a == ages - 1) expected = log(exp(expected) + exp(states(a, y - 1) - z(a, y - 1)));
      } else if (curve == random_walk) {
        expected = states(0, y - 1);
      } else {
        Type log_spawners = log_ssb(std::max(y - lag, 0)), crowding = log_spawners + theta(curve_keys(1));
        expected = theta(curve_keys(0)) + log_spawners;
        if (curve == ricker) expected -= exp(crowding);
        if (curve == beverton_holt) expected -= log(1 + exp(crowding));
        if (curve == hockey_stick && corner > 0) expected -= corner * log(1 + exp(crowding / corner));
        if (curve == hockey_stick && corner == 0) expected -= CppAD::CondExpGt(crowding, Type(0), crowding, Type(0));
      }
      Type error = states(a, y) - expected;
      squares += error * error;
    }
    Type log_sd = theta(process_sd_keys(a));
    nll += 0.5 * exp(-2 * log_sd) * squares + (years - 1) * log_sd;
    normals += years - 1;
  }

  // Each value of a series sums the ages from `first` to `last`: of a fleet's catch, or else of the fish alive.
  for (Item<Type> one : series) {
    int fleet = one.integer("fleet"), selectivity_of = one.integer("selectivity_of");
    vector<int> first = one.integers("first"), last = one.integers("last"), q_keys = one.integers("q_keys");
    vector<int> power_keys = one.integers("power_keys"), sd_keys = one.integers("sd_keys");
    vector<int> variance_power_keys = one.integers("variance_power_keys");
    matrix<double> observed = one.numbers("log_observed"), upper = one.numbers("log_upper");
    matrix<double> scale_keys = one.numbers("scale_keys"), amount = one.numbers("amount");
    matrix<Type> given_log_sd = one.table("log_sd"), m_share = one.table("m_before"), f_share = one.table("f_before");
    Correlated<Type> errors(one, theta, first.size());
    vector<Type> standardised(first.size());
    vector<int> counts(first.size());
    counts.setZero();

    for (int y = 0; y < years; y++) {
      auto log_fish = [&](int a) {
        Type log_n = states(a, y) + Type(std::log(amount(a, y)));
        if (fleet >= 0) return log_n + log_f[fleet](a, y) + log((1 - exp(-z(a, y))) / z(a, y));
        if (selectivity_of >= 0) log_n += log_f[selectivity_of](a, y) - log(f[selectivity_of].col(y).sum());
        return log_n - m_share(a, y) * m(a, y) - f_share(a, y) * total_f(a, y);
      };
      std::vector<int> present;
      for (int i = 0; i < first.size(); i++) {
        if (std::isnan(observed(i, y))) continue;
        Type expected = 0;
        if (first(i) == last(i)) {
          expected = log_fish(first(i));
        } else {
          for (int a = first(i); a <= last(i); a++) expected += amount(a, y) > 0 ? exp(log_fish(a)) : Type(0);
          expected = log(expected);
        }
        if (power_keys(i) >= 0) expected *= exp(theta(power_keys(i)));
        expected += value(q_keys(i));
        if (scale_keys(i, y) >= 0) expected -= theta((int)scale_keys(i, y));

        Type log_sd = given_log_sd(i, y) + value(sd_keys(i));
        if (variance_power_keys(i) >= 0) {  // the key is then of log cv at an expected value of 1
          log_sd = 0.5 * log(log(1 + exp(2 * log_sd + (theta(variance_power_keys(i)) - 2) * expected)));
        }
        standardised(i) = (expected - observed(i, y)) * exp(-log_sd);
        if (upper(i, y) > observed(i, y)) {
          // Reflect to the side on which both chances are small, so that their difference keeps its digits.
          Type below = standardised(i), above = (upper(i, y) - expected) * exp(-log_sd);
          Type near = CppAD::CondExpLt(above, below, above, below), far = above + below - near;
          nll -= log(pnorm(near) - pnorm(-far));
          continue;
        }
        present.push_back(i);
        if (variance_power_keys(i) >= 0) nll += log_sd;
        else nll += given_log_sd(i, y), counts(i)++;
      }
      nll += errors(standardised, present);
      normals += present.size();
    }
    for (int i = 0; i < first.size(); i++) nll += counts(i) * value(sd_keys(i));
  }

  ADREPORT(log_ssb);
  ADREPORT(log_mean_f);
  ADREPORT(log_recruits);
  return nll + Type(normals * half_log_2pi);
}
