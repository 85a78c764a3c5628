functions {
  // The state is cumulative infections, then the infectious: differences of S would lose digits.
  vector slope(real t, vector y, vector susceptible, matrix force, real gamma) {
    int n = rows(force);
    vector[n] infected = (susceptible - head(y, n)) .* (force * tail(y, n));
    return append_row(infected, infected - gamma * tail(y, n));
  }

  matrix solve(vector population, vector infectious, matrix force, real gamma, data int days) {
    int n = rows(population);
    array[days] vector[2 * n] y = ode_rk45(slope, append_row(zeros_vector(n), infectious), 0,
                                           linspaced_array(days, 1, days),
                                           population - infectious, force, gamma);
    matrix[n, days] infections;
    infections[ : , 1] = head(y[1], n);
    for (day in 2:days) {
      infections[ : , day] = head(y[day], n) - head(y[day - 1], n);
    }
    return infections;
  }
}
