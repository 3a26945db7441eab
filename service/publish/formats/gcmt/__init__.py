"""The text formats of the Global CMT project. Axes are r up, t south and p east."""
