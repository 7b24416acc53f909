"""The alternating loop over beams and schedules."""
