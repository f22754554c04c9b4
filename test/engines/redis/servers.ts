// Redis in the shapes that fail over, and a relay that stands for the network or a managed service's one address.
import { once } from "node:events"
import { writeFileSync } from "node:fs"
import { connect, createServer } from "node:net"
import { join } from "node:path"
import { redisServer } from "../../support/needs.js"
import { accepts, freePort, redisCli, startRedis, supervise, tempDir, until } from "../../support/servers.js"

const quickSync = ["--repl-diskless-sync-delay", "0"]

const replication = async ({ port }, field) =>
  new RegExp(`^${field}:(.*?)\\r?$`, "m").exec(await redisCli(port, "INFO", "replication"))?.[1]

export const isPrimary = async (server) => (await replication(server, "role")) === "master"

export const inSync = (replica, primary) =>
  until(async () => {
    const offset = Number(await replication(primary, "master_repl_offset"))
    const isUp = (await replication(replica, "master_link_status")) === "up"
    return isUp && Number(await replication(replica, "slave_repl_offset")) >= offset
  }, "a replica to catch up")

/** Freezes a primary at a moment when its replica has every write, so that the failover itself loses none. */
export const freezeInSync = async (primary, replica) => {
  await redisCli(primary.port, "CLIENT", "PAUSE", "600000", "WRITE")
  await inSync(replica, primary)
  await primary.freeze()
}

/** How many connections a server has, apart from the one that asks. */
export const clientsOf = async ({ port }) =>
  (await redisCli(port, "CLIENT", "LIST", "TYPE", "normal")).split("\n").length - 1

/** Forwards connections to a port on loopback. `screen` may answer a request itself, by returning the reply. */
export const startRelay = async (firstTarget, screen = () => undefined) => {
  const pairs = new Set()
  let target = firstTarget
  let doomed
  const server = createServer((near) => {
    const far = connect(target, "127.0.0.1")
    const pair = { near, far, silent: false, losing: false }
    const end = () => {
      if (pair.silent) return
      pairs.delete(pair)
      near.end()
      far.destroy()
    }
    pairs.add(pair)
    for (const socket of [near, far]) socket.setNoDelay().on("error", end).on("close", end)
    near.on("data", (data) => {
      if (pair.stale) return near.resetAndDestroy()
      if (pair.silent) return
      const text = data.toString("latin1")
      relay.requests += text
      const reply = screen(text)
      if (reply !== undefined) return near.write(reply)
      if (doomed?.test(text)) {
        doomed = undefined
        pair.losing = true
      }
      far.write(data)
    })
    far.on("data", (data) => {
      if (pair.losing) end()
      else if (!pair.silent) near.write(data)
    })
  })
  const port = await freePort()
  await once(server.listen(port, "127.0.0.1"), "listening")
  const cut = () => {
    for (const { far, near } of pairs) for (const socket of [near, far]) socket.destroy()
    pairs.clear()
  }
  const relay = {
    port,
    url: `redis://127.0.0.1:${port}`,
    /** All that was sent through it. */
    requests: "",
    /** Sends new connections elsewhere, and leaves the open ones. */
    pointAt: (next) => void (target = next),
    /** Stops forwarding on the open connections, while new ones work. */
    silence: () => pairs.forEach((pair) => (pair.silent = true)),
    /** Closes the open connections in a way that the client learns of only when it next sends, as a frozen one does. */
    closeUnseen: () => pairs.forEach((pair) => (pair.stale = true)),
    /** Lets the next request that matches reach Redis, and hangs up in place of its reply. */
    loseReplyTo: (pattern) => void (doomed = pattern),
    cut,
    stop: async () => {
      cut()
      await new Promise((done) => server.close(done))
    }
  }
  return relay
}

/** A primary and its replica behind one address. After `failOver` the old primary stays up, as a replica. */
export const startManaged = async () => {
  let primary = await startRedis(...quickSync)
  let replica = await startRedis(...quickSync, "--replicaof", "127.0.0.1", String(primary.port))
  const relay = await startRelay(primary.port)
  return Object.assign(relay, {
    failOver: async () => {
      await inSync(replica, primary)
      // FAILOVER holds writes back until the replica has them all. It is refused until the replica has reported in.
      await until(async () => (await redisCli(primary.port, "FAILOVER")) === "OK", "a failover to start")
      await until(async () => (await isPrimary(replica)) && !(await isPrimary(primary)), "a failover to end")
      const demoted = primary
      primary = replica
      replica = demoted
      relay.pointAt(primary.port)
    },
    stop: (
      (stopRelay) => () =>
        Promise.all([stopRelay(), primary.stop(), replica.stop()])
    )(relay.stop)
  })
}

export const startClusterNode = async (...extra) => {
  const busPort = String(await freePort())
  const node = await startRedis("--cluster-enabled", "yes", "--cluster-port", busPort, ...quickSync, ...extra)
  return { ...node, busPort }
}

/** A cluster of two primaries, which hold half of the slots each, and a replica of the first. */
export const startSmallCluster = async () => {
  const nodes = await Promise.all([startClusterNode(), startClusterNode(), startClusterNode()])
  const [first, second, replica] = nodes
  const ids = await Promise.all(nodes.map(({ port }) => redisCli(port, "CLUSTER", "MYID")))
  const everyNode = (check) => Promise.all(nodes.map((node) => until(() => check(node), "the cluster to agree")))
  await redisCli(first.port, "CLUSTER", "ADDSLOTSRANGE", "0", "8191")
  await redisCli(second.port, "CLUSTER", "ADDSLOTSRANGE", "8192", "16383")
  for (const [index, { port }] of nodes.entries()) await redisCli(port, "CLUSTER", "SET-CONFIG-EPOCH", `${index + 1}`)
  for (const [index, { port }] of nodes.entries()) {
    const next = nodes[(index + 1) % nodes.length]
    await redisCli(port, "CLUSTER", "MEET", "127.0.0.1", String(next.port), next.busPort)
  }
  await until(async () => (await redisCli(replica.port, "CLUSTER", "REPLICATE", ids[0])) === "OK")
  await everyNode(async ({ port }) => (await redisCli(port, "CLUSTER", "INFO")).includes("state:ok"))
  await everyNode(async ({ port }) => (await redisCli(port, "CLUSTER", "NODES")).includes("slave"))
  await inSync(replica, first)

  let shard = [first, replica]
  return {
    nodes,
    ids,
    url: `redis-cluster://127.0.0.1:${first.port},127.0.0.1:${second.port}`,
    /** Freezes the first shard's primary, and promotes its replica. */
    failOver: async () => {
      const [old, next] = shard
      const id = ids[nodes.indexOf(next)]
      await freezeInSync(old, next)
      await redisCli(next.port, "CLUSTER", "FAILOVER", "TAKEOVER")
      const promoted = new RegExp(`^${id}.* 0-8191`, "m")
      await until(async () => promoted.test(await redisCli(second.port, "CLUSTER", "NODES")), "a promotion")
      shard = [next, old]
    },
    /** Thaws the old primary, which becomes the replica. */
    rejoin: async () => {
      const [primary, old] = shard
      old.thaw()
      await until(async () => !(await isPrimary(old)), "a demotion")
      await redisCli(old.port, "CLIENT", "UNPAUSE")
      await inSync(old, primary)
    },
    stop: () => Promise.all(nodes.map((node) => node.stop()))
  }
}

const startSentinel = async (primaryPort, ...lines) => {
  const dir = tempDir()
  const port = await freePort()
  const config = join(dir, "sentinel.conf")
  const watching = [`sentinel monitor main 127.0.0.1 ${primaryPort} 1`, "sentinel down-after-milliseconds main 600000"]
  writeFileSync(config, [`port ${port}`, "bind 127.0.0.1", `dir ${dir}`, ...watching, ...lines].join("\n"))
  return supervise({
    command: redisServer,
    args: [config, "--sentinel"],
    ready: () => accepts(port),
    dir,
    port
  })
}

/** One Sentinel with a password, over a primary with another. */
export const startGuardedSentinel = async () => {
  const primary = await startRedis("--user", "app", "on", ">hunter2", "~*", "+@all")
  const sentinel = await startSentinel(primary.port, "requirepass hunter3")
  return { primary, sentinel, stop: () => Promise.all([primary.stop(), sentinel.stop()]) }
}

/** A primary, its replica and two Sentinels, which fail over only when they are told to. */
export const startSentinels = async () => {
  const primary = await startRedis(...quickSync)
  const replica = await startRedis(...quickSync, "--replicaof", "127.0.0.1", String(primary.port))
  await inSync(replica, primary)
  const sentinels = await Promise.all([startSentinel(primary.port), startSentinel(primary.port)])
  const ask = (...command) => redisCli(sentinels[1].port, "SENTINEL", ...command, "main")
  await until(async () => /master-link-status\nok/.test(await ask("REPLICAS")), "a Sentinel to find the replica")
  return {
    primary,
    replica,
    sentinels,
    url: `redis-sentinel://${sentinels.map(({ port }) => `127.0.0.1:${port}`)}/main`,
    /** Has the second Sentinel promote the replica. */
    promote: async () => {
      await until(async () => (await ask("FAILOVER")) === "OK", "a failover to start")
      await until(async () => (await ask("GET-MASTER-ADDR-BY-NAME")).endsWith(String(replica.port)), "a promotion")
    },
    stop: () => Promise.all([primary, replica, ...sentinels].map((server) => server.stop()))
  }
}
