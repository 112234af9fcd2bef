"""Forecasts, schedulers and coordination for flexible loads. Never part of consensus: it computes in floats.

Power is in kW, positive for consumption; energy in kWh; prices in currency per kWh. Only `guard` and `horizon`
work without the `flexibility` extra.
"""
