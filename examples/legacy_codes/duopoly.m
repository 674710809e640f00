format long
quantities = [{{q1}}, {{q2}}];
profits = quantities .* (10 * exp(-sum(quantities) / 4) - [1, 2]);
first = profits(1)
second = profits(2)
