-- For wrk: every request is the one-hot report of the next device.
local symbols, device = {}, -1
for hot = 0, 127 do
  symbols[hot] = string.rep("0,", hot) .. "1" .. string.rep(",0", 127 - hot)
end

function request()
  device = device + 1
  local body = '{"device":"d' .. device .. '","symbol":[' .. symbols[device % 128] .. ']}'
  return wrk.format("POST", nil, { ["Content-Type"] = "application/json" }, body)
end
