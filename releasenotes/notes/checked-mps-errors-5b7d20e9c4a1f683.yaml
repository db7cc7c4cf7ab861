---
features:
  - |
    ``train_mps`` trains conserving blocks at any depth on any Pauli terms, such as those of a J1-J2
    chain or a molecule.
fixes:
  - |
    The ``errors`` of ``train_mps`` were too small where DMRG at bond dimension 16 had not
    converged. The reference is now exact for small Hamiltonians. For others it grows until it has
    converged, or warns that it has not.
  - |
    ``train_mps`` warns if a conserving ansatz has the default number of 1s and another number has a
    lower energy, and ``errors`` then compares with that energy. Giving ``initial_state`` chooses
    the number, as does the Schwinger model. ``fit_mps`` refuses a state with another number of 1s.
