-- Sends the requests in a file in turn, and counts replies that are not 200 or lack a given text.
-- Arguments: the file, in which a zero byte ends each request; the text; "once" if no request may be sent twice.
local threads = {}

function setup(thread)
  table.insert(threads, thread)
end

function init(args)
  requests, sent, wrong, expected, once = {}, 0, 0, args[2], args[3] == "once"
  for raw in io.open(args[1], "rb"):read("*a"):gmatch("[^%z]+") do
    table.insert(requests, raw)
  end
end

function request()
  sent = sent + 1
  if once and sent >= #requests then
    wrk.thread:stop()
  end
  return requests[sent % #requests + 1]
end

function response(status, _, body)
  if status ~= 200 or not body:find(expected, 1, true) then
    wrong = wrong + 1
  end
end

function done(summary, latency)
  local errors = summary.errors
  local failed = threads[1]:get("wrong") + errors.connect + errors.write + errors.timeout
  io.write(string.format("\n%d %d %d %d\n", summary.requests, failed, errors.read, latency:percentile(99)))
end
