"""Users' text: files in any encoding, tables, numbers, times and calibration curves."""
