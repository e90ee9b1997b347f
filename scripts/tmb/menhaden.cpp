// Base Case I of scenarios/menhaden, for timing against. The age is the first axis of each array.
#include <TMB.hpp>

// Sums over the cells of one series under the square-root normal likelihood.
template <class Type>
struct Squares {
  Type sum = 0;
  int cells = 0;
  void add(Type root_observed, Type predicted) {
    Type d = root_observed - sqrt(predicted);
    sum += d * d;
    cells++;
  }
  Type nll() const { return cells * (log(sum / cells) + 1) / 2; }
};

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(m); DATA_MATRIX(ssb_weight); DATA_MATRIX(eggs); DATA_MATRIX(catch_weight);
  DATA_MATRIX(log_catch);          // (fleet, year)
  DATA_VECTOR(first_shares);       // of the first year's catch
  DATA_IMATRIX(knot_of_age);       // (age, fleet): a position in log_selectivity, or -1 for 0 and -2 for 1
  DATA_ARRAY(reading);             // (group, age, fleet): ageing error, then pooling
  DATA_ARRAY(root_ages);           // (group, year, fleet); negative where there is none
  DATA_MATRIX(log_index); DATA_MATRIX(index_variance);  // (survey, year); the variance is 0 where there is none
  DATA_VECTOR(time);
  DATA_ARRAY(key);                 // (age, bin, year, adult survey)
  DATA_ARRAY(between_knots);       // (bin, knot, adult survey)
  DATA_IMATRIX(length_knot);       // (knot, adult survey), as knot_of_age
  DATA_IMATRIX(length_group);      // (bin, adult survey)
  DATA_ARRAY(root_lengths);        // (group, year, adult survey); not positive where it is left out
  PARAMETER(log_r0); PARAMETER_VECTOR(log_first); PARAMETER_MATRIX(log_f); PARAMETER(harvest_rate);
  PARAMETER_VECTOR(deviations); PARAMETER_VECTOR(log_selectivity); PARAMETER_VECTOR(added_variance);

  const Type h = 0.98, sigma = 0.6, catch_sd = 0.1, length_weight = 0.25;
  int n = m.size(), fleets = log_f.rows(), years = log_f.cols(), bins = length_group.rows();
  vector<Type> free_values = exp(log_selectivity);
  auto value = [&](int knot) { return knot >= 0 ? free_values(knot) : Type(-1 - knot); };
  matrix<Type> selected(n, fleets), by_length(bins, 2);
  for (int k = 0; k < fleets; k++)
    for (int a = 0; a < n; a++) selected(a, k) = value(knot_of_age(a, k));
  by_length.setZero();
  for (int s = 0; s < 2; s++)
    for (int l = 0; l < bins; l++)
      for (int j = 0; j < length_knot.rows(); j++) by_length(l, s) += between_knots(l, j, s) * value(length_knot(j, s));

  Type alive = 1, per_recruit = 0;
  for (int a = 0; a < n; a++) {
    per_recruit += alive * eggs(a, 0) / (a == n - 1 ? 1 - exp(-m(a)) : Type(1));
    alive *= exp(-m(a));
  }
  Type p = per_recruit * (1 - h) / (4 * h), q = (5 * h - 1) / (4 * h * exp(log_r0));
  vector<Type> numbers(n), survival = exp(-m) * (Type(1) - harvest_rate * (selected * first_shares));
  for (int a = 0; a < n; a++) numbers(a) = a < log_first.size() ? exp(log_first(a)) : numbers(a - 1) * survival(a - 1);
  numbers(n - 1) /= 1 - survival(n - 1);

  Type nll = (deviations * deviations).sum() / (2 * sigma * sigma) + 1e4 * deviations.sum() * deviations.sum();
  std::vector<Squares<Type> > ages(fleets), lengths(2);
  matrix<Type> residual(3, years);
  vector<Type> ssb(years), recruits(years), total_f(years);
  for (int t = 0; t < years; t++) {
    if (t > 0) {
      numbers(n - 1) = numbers(n - 1) * survival(n - 1) + numbers(n - 2) * survival(n - 2);
      for (int a = n - 2; a > 0; a--) numbers(a) = numbers(a - 1) * survival(a - 1);
      Type spawners = (numbers * eggs.col(t).array()).sum();  // age 0 has no eggs
      numbers(0) = spawners / (p + q * spawners) * exp(deviations(t - 1) - sigma * sigma / 2);
    }
    vector<Type> f = exp(vector<Type>(log_f.col(t))), z = m + selected * f;
    survival = exp(-z);
    vector<Type> exposed = numbers * (Type(1) - survival) / z;
    for (int k = 0; k < fleets; k++) {
      vector<Type> caught = exposed * selected.col(k).array();
      Type miss = (log_catch(k, t) - log_f(k, t) - log((caught * catch_weight.col(t).array()).sum())) / catch_sd;
      nll += miss * miss / 2;
      if (root_ages(0, t, k) < 0) continue;
      vector<Type> read = reading.col(k).matrix() * caught;
      read /= read.sum();
      for (int g = 0; g < read.size(); g++)
        if (root_ages(g, t, k) >= 0) ages[k].add(root_ages(g, t, k), read(g));
    }
    if (index_variance(0, t) > 0) residual(0, t) = log_index(0, t) - log(numbers(0)) + time(0) * z(0);
    for (int s = 0; s < 2; s++) {
      if (index_variance(s + 1, t) == 0 && !(root_lengths.col(s).col(t).sum() > 0)) continue;
      vector<Type> met = numbers * exp(-time(s + 1) * z), pooled(bins);
      pooled.setZero();
      for (int l = 0; l < bins; l++) {
        Type fish = 0;
        for (int a = 1; a < n; a++) fish += key(a, l, t, s) * met(a);
        pooled(length_group(l, s)) += by_length(l, s) * fish;
      }
      Type all = pooled.sum();
      residual(s + 1, t) = log_index(s + 1, t) - log(all);
      for (int g = 0; g < bins; g++)
        if (root_lengths(g, t, s) > 0) lengths[s].add(root_lengths(g, t, s), pooled(g) / all);
    }
    ssb(t) = (numbers * ssb_weight.col(t).array()).sum();
    recruits(t) = numbers(0);
    total_f(t) = f.sum();
  }
  for (int s = 0; s < 3; s++) {
    Type sum = 0, count = 0;
    for (int t = 0; t < years; t++)
      if (index_variance(s, t) > 0) sum += residual(s, t), count += 1;
    for (int t = 0; t < years; t++) {
      if (index_variance(s, t) == 0) continue;
      Type variance = index_variance(s, t) + added_variance(s), r = residual(s, t) - sum / count;
      nll += (log(variance) + r * r / variance) / 2;
    }
  }
  for (int k = 0; k < fleets; k++) nll += ages[k].nll();
  ADREPORT(ssb); ADREPORT(recruits); ADREPORT(total_f);
  return nll + length_weight * (lengths[0].nll() + lengths[1].nll());
}
