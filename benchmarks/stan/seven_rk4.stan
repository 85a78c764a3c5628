functions {
  matrix solve(vector population, vector infectious, matrix force, real gamma, int days) {
    int n = rows(population);
    vector[n] s = population - infectious;
    vector[n] i = infectious;
    matrix[n, days] infections;
    for (day in 1:days) {
      vector[n] new1 = s .* (force * i);
      vector[n] i2 = i + 0.5 * (new1 - gamma * i);
      vector[n] new2 = (s - 0.5 * new1) .* (force * i2);
      vector[n] i3 = i + 0.5 * (new2 - gamma * i2);
      vector[n] new3 = (s - 0.5 * new2) .* (force * i3);
      vector[n] i4 = i + new3 - gamma * i3;
      vector[n] new4 = (s - new3) .* (force * i4);
      vector[n] infected = (new1 + 2 * (new2 + new3) + new4) / 6;
      infections[ : , day] = infected;
      s -= infected;
      i = i + infected - gamma / 6 * (i + 2 * (i2 + i3) + i4);
    }
    return infections;
  }
}
