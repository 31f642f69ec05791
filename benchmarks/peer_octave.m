% Octave's queueing package on ready matrices: `octave peer_octave.m FILE.mat SETTING`.
pkg load queueing
words = argv();
load(words{1});
if exist("routes", "var")
  size = numel(rates);
  routing = full(sparse(routes(:, 1) + 1, routes(:, 2) + 1, routes(:, 3), size, size));
  [~, ~, means] = qnos(sum(arrivals), 1 ./ rates, qnosvisits(routing, arrivals));
else
  populations = double(populations);
  servers = [0, ones(1, columns(times) - 1)];
  [~, ~, means] = feval(words{2}, populations, times, ones(rows(times), columns(times)), servers);
  means = sum(means, 1);
end
printf('{"values": [%s]}\n', strjoin(arrayfun(@(x) sprintf("%.17g", x), means, "UniformOutput", false), ", "));
