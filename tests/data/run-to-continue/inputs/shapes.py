def ramp(status, floor):
    return min(status, 1.0) if status > floor else 0.0
