---
features:
  - |
    With ``conserved``, the metadata has ``checks_used``, which says for each value which conserved
    operators selected its shots.
  - |
    Settings can now share terms beside ``conserved`` on a noisy device.
upgrade:
  - |
    On a noisy device, a conserved operator is left out if selecting on it would add more error
    than it removes. If all are, ``kept_share`` is 1 and the values are those without ``conserved``.
    A circuit that is found to leave the sector by itself is still projected. One that cannot be
    tested, such as one of over 20 qubits, gives a warning if an operator is left out.
fixes:
  - |
    With readout correction, ``conserved`` made the error grow exponentially with the number of
    qubits. It no longer does.
