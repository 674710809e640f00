// Four players steer one point, each towards their own corner, with constant controls.
targets = [-1 -1; 1 -1; 1 1; -1 1]';
discounts = [0.25; 0; 0.5; 0];
controls = [param("x1"), param("x2"), param("x3"), param("x4")];

horizon = 4;
steps = 40;
position = [0; 0.5];
for t = (0:steps - 1) * horizon / steps
    position = position + horizon / steps * controls * exp(-discounts * t);
end

for i = 1:4
    miss = sum((position - targets(:, i)).^2);
    effort = horizon * sum(controls(:, i).^2);
    result("y" + string(i), (miss + effort) / 2);
end
