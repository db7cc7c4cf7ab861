---
features:
  - |
    Tables of matrices, Pauli terms and tomography shots follow the same rules. All may have titles,
    decimal commas, Excel's ``sep=;`` line, and the row and column labels of pandas' ``to_csv``.
    Named columns of triplets and of counts may come in any order.
upgrade:
  - |
    A matrix whose first row and column both count up, and triplets whose first column could be line
    numbers, are refused as ambiguous. Put a line of column names at the top.
fixes:
  - |
    ``PauliMeasurements.from_files`` follows the header ``# q0 q1`` that ``numpy.savetxt`` writes. It
    used to reverse the qubits of such a file. It also refuses an empty column of counts, which it
    used to read as one shot a row, and a first shot with a broken cell, which it could skip.
  - |
    ``MatrixOperator.from_file`` no longer reads row and column numbers as entries.
