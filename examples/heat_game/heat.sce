// The model of heat.py, on the same mesh. asktell defines param and result.
powers = [param("heater_west"); param("heater_east")];

n = 10;
[x, y] = ndgrid((0:n) / n, (0:n) / n);
node = matrix(1:(n + 1)^2, n + 1, n + 1);
inner = matrix(node(2:n, 2:n), -1, 1);
x = x(inner);
y = y(inner);
rooms = exp(-[(x - 0.3).^2 + (y - 0.5).^2, (x - 0.7).^2 + (y - 0.4).^2] / 0.04);

// Each triangle: the node at its right angle, and the two ends of its diagonal.
corner = [matrix(node(2:$, 1:n), -1, 1); matrix(node(1:n, 2:$), -1, 1)];
low = repmat(matrix(node(1:n, 1:n), -1, 1), 2, 1);
high = low + n + 2;
legs = (1:4 * n^2)';
difference = sparse([legs, [corner; corner]; legs, [low; high]], [ones(legs); -ones(legs)]);
difference = full(difference(:, inner));

T = zeros((n + 1)^2, 1);
for iteration = 1:100
    k = 1 + (T(corner) + T(low) + T(high)) / 6;
    stiffness = difference' * (repmat([k; k] / 2, 1, length(inner)) .* difference);
    previous = T;
    T(inner) = stiffness \ (100 * rooms * powers / n^2);
    if max(abs(T - previous)) < 1e-10 then
        break
    end
end
if iteration == 100 then
    error("The iterations did not converge.");
end

felt = (rooms' * T(inner)) ./ sum(rooms, "r")';
result("cost_west", (felt(1) - 2.0)^2 + 0.5 * powers(1)^2);
result("cost_east", (felt(2) - 1.5)^2 + 0.3 * powers(2)^2);
