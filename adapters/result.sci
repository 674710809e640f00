// Report an output to asktell, at full precision.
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
