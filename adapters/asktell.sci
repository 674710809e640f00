// Loaded before a script that asktell runs.
//   param("x"), param("w")   a variable of the trial; a vector comes as a column
//   result("y", value)       an output, at full precision
// Loading it seeds rand and grand from the trial. The functions use no variable of the script's.

function value = param(name)
    lines = mgetl(getenv("PWD") + "/params.txt");
    found = find(part(lines, 1:length(name) + 1) == name + " ");
    if isempty(found) then
        found = find(part(lines, 1:length(name) + 1) == name + "[");
    end
    if isempty(found) then
        error("param: the trial has no variable " + name);
    end
    value = strtod(strrchr(lines(found), " "));
endfunction

function result(name, value)
    // %g would print the real part of a complex number, and a line for each entry of a matrix.
    if type(value) == 8 then
        value = double(value);
    end
    if type(value) <> 1 then
        error("result: " + name + " is not a number");
    elseif size(value, "*") <> 1 then
        error("result: " + name + " is not a single number");
    elseif imag(value) <> 0 then
        error("result: " + name + " is complex");
    end
    descriptor = mopen(getenv("PWD") + "/results.txt", "a");
    mfprintf(descriptor, "%s %.17g\n", name, real(value));
    mclose(descriptor);
endfunction

rand("seed", param("seed"));
grand("setsd", param("seed"));
