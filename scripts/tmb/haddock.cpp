// The model that `mse import` makes of the ASAP assessment of Georges Bank haddock, for timing against: one fleet with
// blocks of selectivity, surveys in numbers, free numbers at the start, and recruits about a mean.
// Ages run down the rows of each array, so that a year is contiguous. A gear is the fleet or a survey, in that order.
#include <TMB.hpp>

#include "multinomial.hpp"

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_SCALAR(m); DATA_SCALAR(spawning_time); DATA_SCALAR(sum_to_zero); DATA_VECTOR(sigma);
  DATA_MATRIX(catch_weight); DATA_MATRIX(spawning);  // (age, year)
  DATA_VECTOR(log_catch); DATA_VECTOR(catch_variance);
  DATA_VECTOR(time); DATA_MATRIX(log_index); DATA_MATRIX(index_variance);  // (survey, year); 0 where there is no index
  DATA_ARRAY(counts);  // (age, gear, year)
  DATA_IMATRIX(position);  // (age, curve) in log_selectivity; -1 where it is held at 1. The surveys' curves come first.
  DATA_IVECTOR(fleet_curve);  // by year
  PARAMETER(log_r0); PARAMETER_VECTOR(log_first); PARAMETER_VECTOR(log_selectivity);
  PARAMETER_VECTOR(log_f); PARAMETER_VECTOR(deviations);

  int years = log_f.size(), n = position.rows(), surveys = time.size();
  array<Type> selectivity(n, position.cols());
  for (int k = 0; k < position.cols(); k++)
    for (int a = 0; a < n; a++) selectivity(a, k) = position(a, k) < 0 ? Type(1) : exp(log_selectivity(position(a, k)));

  Type nll = (deviations * deviations / (sigma * sigma)).sum() / 2 + sum_to_zero * deviations.sum() * deviations.sum();
  matrix<Type> residual(surveys, years);
  vector<Type> numbers(n), ssb(years);
  numbers.tail(n - 1) = exp(log_first);
  for (int t = 0; t < years; t++) {
    numbers(0) = exp(log_r0 + deviations(t));
    vector<Type> f = exp(log_f(t)) * selectivity.col(fleet_curve(t)).vec(), z = m + f, survival = exp(-z);
    vector<Type> caught = f * numbers * (Type(1) - survival) / z;
    Type miss = log_catch(t) - log((caught * catch_weight.col(t).array()).sum());
    nll += miss * miss / (2 * catch_variance(t)) + multinomial<Type>(counts.col(t).col(0).vec(), caught);
    for (int k = 0; k < surveys; k++) {
      vector<Type> surveyed = selectivity.col(k).vec() * numbers * exp(-time(k) * z);  // unused ones leave the tape
      residual(k, t) = log_index(k, t) - log(surveyed.sum());
      nll += multinomial<Type>(counts.col(t).col(k + 1).vec(), surveyed);
    }
    ssb(t) = (numbers * exp(-spawning_time * z) * spawning.col(t).array()).sum();
    numbers(n - 1) = numbers(n - 1) * survival(n - 1) + numbers(n - 2) * survival(n - 2);
    for (int a = n - 2; a > 0; a--) numbers(a) = numbers(a - 1) * survival(a - 1);
  }
  for (int k = 0; k < surveys; k++) {  // with q in closed form
    Type weight = 0, sum = 0, squares = 0;
    for (int t = 0; t < years; t++) {
      Type variance = index_variance(k, t);
      if (variance == 0) continue;
      Type weighted = residual(k, t) / variance;
      weight += 1 / variance;
      sum += weighted;
      squares += weighted * residual(k, t);
      nll += log(variance) / 2;
    }
    nll += (squares - sum * sum / weight) / 2;
  }
  REPORT(ssb);
  return nll;
}
