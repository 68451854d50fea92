"""`--by`: one answer for each value of a column of the records, and one table of them all."""
