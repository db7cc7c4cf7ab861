"""Quick samplers with a device's noise."""
