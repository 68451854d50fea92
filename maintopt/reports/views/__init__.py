"""The parts that the views of several results share."""
