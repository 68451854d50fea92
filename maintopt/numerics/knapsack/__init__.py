"""The multiple-choice knapsack: one option for each item, with the least total value within a total weight."""
