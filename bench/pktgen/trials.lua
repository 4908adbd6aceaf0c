-- Runs inside Pktgen, and does the runner's trials: a command on each line of standard input, and a reply to each.

local commands = {}

-- Pktgen paces all ports of a core by the first one's rate. Without cycles, it forgets how far it has fallen behind.
function commands.prepare(percent, frames)
    pktgen.set("all", "rate", percent)
    pktgen.set("all", "count", frames)
    pktgen.set("all", "cycles", 0)
    pktgen.delay(20)
    return 0
end

function commands.start(port)
    pktgen.start(port)
    return 0
end

-- Gives 1 if every frame had been sent.
function commands.stop(port)
    local is_done = pktgen.isSending(port)[tonumber(port)] == "n"
    pktgen.stop(port)
    return is_done and 1 or 0
end

-- portStats lags by up to a second, and this does not.
function commands.received(port)
    return pktgen.pktStats(port)[tonumber(port)].ip_pkts
end

local function reply(name, number)
    io.write(string.format("\nesp: %s %d\n", name, number))
    io.flush()
end

pktgen.screen("off")
reply("ports", pktgen.portCount())
for line in io.lines() do
    local name, first, second = line:match("(%S+) ?(%S*) ?(%S*)")
    if name == "quit" then
        break
    end
    reply(name, commands[name](first, second))
end
pktgen.quit()
