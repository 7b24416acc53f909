"""The frames of `render`. They are drawn with Pillow, as Matplotlib would take ten times as long."""
