---
features:
  - |
    Tables of matrices, Pauli terms and tomography shots follow the same rules. All may have titles,
    decimal commas, Excel's ``sep=;`` line, and the row and column labels of pandas' ``to_csv``.
    Named columns of triplets and of counts may come in any order. A table of Pauli terms may have
    factors such as ``X0 X1``, columns of real and imaginary parts, or a column for each term.
upgrade:
  - |
    A matrix whose first row and column both count up, and triplets whose first column could be line
    numbers, are refused as ambiguous. Put a line of column names at the top. So are two or three
    triplets that make more sense as a matrix with row numbers.
fixes:
  - |
    A further named column, such as ``error``, ``run`` or ``probability``, is refused by name. It used
    to be read as an imaginary part, a qubit or a count.
  - |
    ``PauliMeasurements.from_files`` follows the header ``# q0 q1`` that ``numpy.savetxt`` writes. It
    used to reverse the qubits of such a file. It also refuses an empty column of counts, which it
    used to read as one shot a row, and a first shot with a broken cell, which it could skip.
  - |
    ``MatrixOperator.from_file`` no longer reads row and column numbers as entries.
