// The state-space model of scenarios/mackerel and nothing more, as the peer for scripts/benchmarks/state_space.py.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_MATRIX(catch_weight);  // (age, year), like the next two
  DATA_MATRIX(ssb_weight);    // weight x maturity x survival to spawning
  DATA_MATRIX(eggs);          // eggs for each fish x survival to the survey
  DATA_MATRIX(logits);        // observed continuation-ratio logits
  DATA_IVECTOR(logit_group);
  DATA_VECTOR(log_index);
  DATA_IVECTOR(index_year);
  DATA_VECTOR(log_lower);
  DATA_VECTOR(log_upper);
  DATA_VECTOR(log_middle);
  DATA_SCALAR(m);
  DATA_SCALAR(catch_sd);
  DATA_INTEGER(censored);

  PARAMETER(log_q);
  PARAMETER(log_sd_f);
  PARAMETER(log_sd_recruits);
  PARAMETER(log_sd_survival);
  PARAMETER_VECTOR(log_sd_logits);
  PARAMETER(log_sd_index);
  PARAMETER(log_alpha);
  PARAMETER(log_beta);
  PARAMETER_VECTOR(logit_selectivity);
  PARAMETER_MATRIX(log_n);
  PARAMETER_VECTOR(log_f);

  int ages = log_n.rows(), years = log_n.cols();
  vector<Type> selectivity(ages), z(ages), caught(ages), ssb(years), egg_total(years);
  selectivity.fill(1);
  selectivity.head(logit_selectivity.size()) = invlogit(logit_selectivity);
  vector<Type> sd_logits = exp(log_sd_logits);
  Type sd_f = exp(log_sd_f), sd_recruits = exp(log_sd_recruits), sd_survival = exp(log_sd_survival);
  Type beta = exp(log_beta), nll = 0;

  for (int y = 0; y < years; y++) {
    Type f = exp(log_f(y)), total = 0;
    ssb(y) = egg_total(y) = 0;
    for (int a = 0; a < ages; a++) {
      Type n = exp(log_n(a, y));
      z(a) = f * selectivity(a) + m;
      caught(a) = n * f * selectivity(a) / z(a) * (1 - exp(-z(a)));
      total += caught(a) * catch_weight(a, y);
      ssb(y) += n * ssb_weight(a, y);
      egg_total(y) += n * eggs(a, y);
    }
    Type older = 0, log_total = log(total);
    for (int a = ages - 2; a >= 0; a--) {
      older += caught(a + 1);
      nll -= dnorm(logits(a, y), log(caught(a) / older), sd_logits(logit_group(a)), true);
    }
    if (censored) {
      // Reflect to the side on which both chances are small, so that their difference keeps its digits.
      Type above = (log_upper(y) - log_total) / catch_sd, below = (log_total - log_lower(y)) / catch_sd;
      Type near = CppAD::CondExpLt(above, below, above, below), far = above + below - near;
      nll -= log(pnorm(near) - pnorm(-far));
    } else {
      nll -= dnorm(log_middle(y), log_total, catch_sd, true);
    }
    if (y + 1 == years) break;
    nll -= dnorm(log_f(y + 1), log_f(y), sd_f, true);
    nll -= dnorm(log_n(0, y + 1), log_alpha + log(ssb(y) / (1 + beta * ssb(y))), sd_recruits, true);
    for (int a = 1; a < ages; a++) {
      Type expected = log_n(a - 1, y) - z(a - 1);
      if (a == ages - 1) expected = log(exp(expected) + exp(log_n(a, y) - z(a)));
      nll -= dnorm(log_n(a, y + 1), expected, sd_survival, true);
    }
  }
  for (int i = 0; i < log_index.size(); i++) {
    nll -= dnorm(log_index(i), log_q + log(egg_total(index_year(i))), exp(log_sd_index), true);
  }
  vector<Type> log_ssb = log(ssb);
  ADREPORT(log_ssb);
  return nll;
}
