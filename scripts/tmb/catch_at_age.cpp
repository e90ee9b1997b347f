// The catch-at-age model of scenarios/bottomfish, for timing against: one fleet, one survey, a start in equilibrium
// with the first year's F. Ages run down the rows of each array, so that a year is contiguous.
#include <TMB.hpp>

#include "multinomial.hpp"

template <class Type>
vector<Type> logistic(const vector<Type>& age, Type at50, Type log_slope) {
  return Type(1) / (Type(1) + exp(-exp(log_slope) * (age - at50)));
}

template <class Type>
vector<Type> survivorship(const vector<Type>& survival) {
  int n = survival.size();
  vector<Type> alive(n);
  alive(0) = 1;
  for (int a = 1; a < n; a++) alive(a) = alive(a - 1) * survival(a - 1);
  alive(n - 1) /= 1 - survival(n - 1);
  return alive;
}

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(age); DATA_VECTOR(weight); DATA_VECTOR(spawning);
  DATA_VECTOR(log_catch); DATA_VECTOR(log_index); DATA_MATRIX(catch_ages); DATA_MATRIX(survey_ages);
  DATA_SCALAR(m); DATA_SCALAR(h); DATA_SCALAR(sigma); DATA_SCALAR(catch_sd); DATA_SCALAR(index_sd);
  PARAMETER(log_r0); PARAMETER_VECTOR(curves); PARAMETER_VECTOR(log_f); PARAMETER_VECTOR(deviations);

  int years = log_f.size(), n = age.size();
  vector<Type> fished = logistic(age, curves(0), curves(1)), seen = logistic(age, curves(2), curves(3));
  vector<Type> survival(n), residual(years), ssb(years);
  survival.fill(exp(-m));
  Type p = (survivorship(survival) * spawning).sum() * (1 - h) / (4 * h), q = (5 * h - 1) / (4 * h * exp(log_r0));
  Type nll = (deviations * deviations).sum() / (2 * sigma * sigma);
  vector<Type> numbers(n);
  for (int t = 0; t < years; t++) {
    Type f = exp(log_f(t));
    vector<Type> z = m + f * fished;
    survival = exp(-z);
    if (t == 0) {
      numbers = survivorship(survival);
      Type per_recruit = (numbers * spawning).sum();
      numbers *= (per_recruit - p) / (q * per_recruit);
    }
    vector<Type> caught = fished * numbers * (Type(1) - survival) / z, surveyed = seen * numbers;
    Type miss = (log_catch(t) - log_f(t) - log((caught * weight).sum())) / catch_sd;
    nll += miss * miss / 2 + multinomial<Type>(catch_ages.col(t), caught) + multinomial<Type>(survey_ages.col(t), surveyed);
    residual(t) = log_index(t) - log(surveyed.sum());
    ssb(t) = (numbers * spawning).sum();
    if (t + 1 == years) break;
    numbers(n - 1) = numbers(n - 1) * survival(n - 1) + numbers(n - 2) * survival(n - 2);
    for (int a = n - 2; a > 0; a--) numbers(a) = numbers(a - 1) * survival(a - 1);
    numbers(0) = ssb(t) / (p + q * ssb(t)) * exp(deviations(t));
  }
  residual -= residual.mean();  // q in closed form
  REPORT(ssb);
  return nll + (residual * residual).sum() / (2 * index_sd * index_sd) + years * log(index_sd);
}
