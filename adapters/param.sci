// A variable of the trial that asktell is running. A vector comes as a column.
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
