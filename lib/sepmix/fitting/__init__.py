"""From counts back to a model's parameters, with errors that allow for their scatter.

Start with `fit`, which calls the others in this order:

| File         | Does                                                                       |
| ------------ | -------------------------------------------------------------------------- |
| `room`       | makes a grid from the size or the capacity                                 |
| `tables`     | finds what each column of a table holds                                    |
| `counts`     | puts counts of any form into one array, in equal bins                      |
| `prediction` | solves for the expected counts and their slopes, at any parameters         |
| `likelihood` | scores them as if all were independent                                     |
| `search`     | finds the best score and its rivals, and profiles it for the intervals     |
| `scatter`    | measures the miscounts, and the differences between experiments            |
| `errors`     | finds the true errors, and tests the fit                                   |
| `doubts`     | words the refusals, the cautions and the notes                             |
| `result`     | holds and prints the answer, and predicts from it                          |

Counts have the axes (experiment, time, species, bin). A slope has the parameter before those.
"""
