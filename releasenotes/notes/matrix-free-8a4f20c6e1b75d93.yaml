---
features:
  - |
    ``BandedOperator`` is an observable given by its diagonals, as numbers or functions, and never
    stored. Sums and tensor products of it and of ``MatrixOperator`` stay matrix-free.
  - |
    ``transition_element`` estimates ``<bra|A|ket>``, controlling only the gates that differ.
  - |
    ``XBMShadow`` measures first and takes observables later. It gives means, medians of means and
    density matrices, and can be added, saved and loaded.
