features:
  - |
    ``python -m benchmarks`` now writes its tables and plots into the manual, with the versions and
    the machine. It also takes a family's name. Pass ``--print-only`` to write nothing, as before.
