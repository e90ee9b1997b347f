// Schaefer's model with process error and one index, as the peer for scripts/benchmarks/production.py.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(taken);
  DATA_VECTOR(log_index);
  DATA_SCALAR(time);
  DATA_VECTOR(prior_medians);  // of K, r and the process sd, like the next
  DATA_VECTOR(prior_sds);
  PARAMETER_VECTOR(theta);   // the logs of those three, of q and of the index's variance
  PARAMETER_VECTOR(states);  // log biomass, to the start of the year after the data

  Type capacity = exp(theta(0)), r = exp(theta(1)), process_variance = exp(2 * theta(2)), variance = exp(theta(4));
  int years = taken.size();
  Type of_process = (states(0) - theta(0)) * (states(0) - theta(0)), of_index = 0;
  for (int t = 0; t < years; t++) {
    Type biomass = exp(states(t));
    Type left = biomass * (1 + r * (1 - biomass / capacity)) - taken(t);
    Type deviation = states(t + 1) - log((left + sqrt(left * left + 0.0004 * taken(t) * taken(t))) / 2);
    Type error = log_index(t) - theta(3) - (1 - time) * states(t) - time * states(t + 1);
    of_process += deviation * deviation;
    of_index += error * error;
  }
  Type nll = of_process / (2 * process_variance) + (years + 1) * (theta(2) + log(2 * M_PI) / 2);
  nll += of_index / (2 * variance) + years * theta(4) / 2;
  for (int i = 0; i < 3; i++) {
    Type z = (theta(i) - log(prior_medians(i))) / prior_sds(i);
    nll += z * z / 2;
  }
  return nll;
}
