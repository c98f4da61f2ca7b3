"""From counts back to a model's parameters, with errors that allow for the particles' noise.

Start with `fit`, which calls the others in this order:

| File         | Does                                                                       |
| ------------ | -------------------------------------------------------------------------- |
| `tables`     | finds what each column of a table holds                                    |
| `counts`     | puts counts of any form into one array, in equal bins                      |
| `prediction` | solves for the expected counts and their slopes, at any parameters         |
| `likelihood` | scores them as if all sites were independent, and finds the true errors    |
| `search`     | finds the best score and its rivals, and profiles it for the intervals     |
| `result`     | holds and prints the answer                                                |

Counts have the axes (experiment, time, species, bin). A slope has the parameter before those.
"""
