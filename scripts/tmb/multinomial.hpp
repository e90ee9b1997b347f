// The sum of n o ln(o / p), from counts n o and numbers that are in proportion to p. Without counts it is 0.
template <class Type>
Type multinomial(const vector<Type>& counts, const vector<Type>& numbers) {
  Type size = counts.sum();
  if (size == 0) return 0;
  Type constant = 0, nll = size * log(numbers.sum());
  for (int a = 0; a < counts.size(); a++) {
    if (counts(a) == 0) continue;
    constant += counts(a) * log(counts(a) / size);
    nll -= counts(a) * log(numbers(a));
  }
  return nll + constant;
}
