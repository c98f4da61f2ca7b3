"""What every other folder leans on, and none of it physics.

- `checks` refuses bad arguments, and `foreign` reads the labels, masks and units of other
  libraries' arrays for it. `matching` is the rule that matches those labels to species or axes.
  `spreadsheets` turns their tables into plain columns.
- `machine` finds the cores and the memory that this process may use, and `memory` refuses a request
  that would not fit.
- `messages` gives warnings, and `progress` draws the bars and says when `jit` is compiling.
- `jit` compiles loops, and `cache` keeps their machine code on disk until their `fingerprint`
  changes. `intrinsics` gives them two instructions of the processor.
- `arrays` names the types of arrays, and `version` names the release.
"""
