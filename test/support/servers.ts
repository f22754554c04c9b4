import { execFile, execFileSync, spawn, spawnSync } from "node:child_process"
import { randomInt } from "node:crypto"
import { once } from "node:events"
import { chownSync, existsSync, mkdtempSync, readdirSync, readFileSync, realpathSync, rmSync } from "node:fs"
import { connect, createServer } from "node:net"
import { tmpdir } from "node:os"
import { dirname, join } from "node:path"
import { setTimeout as sleep } from "node:timers/promises"
import { promisify } from "node:util"
import { redisServer, which } from "./needs.js"

export const exec = promisify(execFile)
const isRoot = process.getuid?.() === 0

export const tempDir = () => mkdtempSync(join(tmpdir(), "effect-session-test-"))

// These ports are below the range that the system hands out, so only another test could take one before its server
// listens. Each is therefore claimed, until this process ends, by listening on a twin.
const firstPort = 20_000
const portCount = 6000
let offset = randomInt(portCount)

const listenOn = async (port) => {
  const server = createServer().listen(port, "127.0.0.1").unref()
  return once(server, "listening").then(
    () => server,
    () => undefined
  )
}

/** A port that nothing listens on, and that no other test is given, even in another run on this machine. */
export const freePort = async () => {
  for (let tries = 0; tries < portCount; tries++) {
    const port = firstPort + (offset++ % portCount)
    const trial = (await listenOn(port + portCount)) && (await listenOn(port))
    if (trial) return new Promise((done) => trial.close(() => done(port)))
  }
  throw new Error("No free port")
}

/** Polls for something that another process will bring about. */
export const until = async (check, what = "a condition") => {
  const deadline = Date.now() + 60_000
  for (;;) {
    const result = await Promise.resolve()
      .then(check)
      .catch((error) => void (what = `${what.split(": ")[0]}: ${error}`))
    if (result) return result
    if (Date.now() > deadline) throw new Error(`Gave up waiting for ${what}`)
    await sleep(25)
  }
}

export const accepts = (port) =>
  new Promise((resolve) => {
    const socket = connect(port, "127.0.0.1", () => resolve(socket.destroy()))
    socket.on("error", () => resolve(false))
  })

const childrenOf = (pid) =>
  readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8").split(" ").filter(Boolean).map(Number)

const send = (pid, signal) => {
  try {
    process.kill(pid, signal)
  } catch (error) {
    if (error.code !== "ESRCH") throw error
  }
}

/** The one-letter state of each of a process's threads. */
const statesOf = (pid) => {
  if (process.platform !== "linux")
    return (
      spawnSync("ps", ["-o", "state=", "-p", String(pid)])
        .stdout.toString()
        .match(/^\w/gm) ?? []
    )
  const threads = existsSync(`/proc/${pid}`) ? readdirSync(`/proc/${pid}/task`) : []
  return threads.map((thread) => /.*\) (\w)/s.exec(readFileSync(`/proc/${pid}/task/${thread}/stat`, "utf8"))[1])
}

// A signal only asks. Until each thread has had a turn, the others go on answering.
const suspend = (pid) => {
  send(pid, "SIGSTOP")
  return until(() => statesOf(pid).every((state) => "TZX".includes(state)), `process ${pid} to stop`)
}

/** A server of our own that can be killed, frozen and started again on the same port and data. Await each. */
export const supervise = async ({ args, command, dir, forks, options, ready, ...facts }) => {
  let child
  let stopped = false
  const running = () => child.exitCode === null && child.signalCode === null
  // PostgreSQL's workers leave its process group, so each is signalled by its id.
  const workers = () => (forks && process.platform === "linux" ? childrenOf(child.pid) : [])
  const signal = (name) => [...workers(), child.pid].forEach((pid) => send(pid, name))
  const freeze = async () => {
    // The parent stops first, so that it starts no worker that would be missed.
    await suspend(child.pid)
    if (running()) await Promise.all(workers().map(suspend))
  }
  const server = {
    ...facts,
    dir,
    start: () =>
      until(() => {
        // A test that timed out may still be running, and must not leave a new process behind.
        if (stopped) return true
        if (!child || !running()) child = spawn(command, args, { stdio: "ignore", ...options })
        return ready()
      }, command),
    kill: async () => {
      if (!running()) return
      const exited = once(child, "exit")
      await freeze()
      if (running()) signal("SIGKILL")
      await exited
    },
    freeze,
    thaw: () => signal("SIGCONT"),
    stop: async () => {
      stopped = true
      // A quick but orderly stop frees PostgreSQL's shared memory.
      if (forks && running()) await Promise.all([once(child, "exit"), signal("SIGCONT"), child.kill("SIGQUIT")])
      await server.kill()
      if (dir) rmSync(dir, { recursive: true, force: true, maxRetries: 5 })
    }
  }
  await server.start().catch((error) => server.stop().then(() => Promise.reject(error)))
  return server
}

export const startPostgres = async (settings = ["fsync=off"]) => {
  const [dir, port, bin] = [tempDir(), await freePort(), dirname(realpathSync(which("initdb")))]
  const id = (flag) => Number(execFileSync("id", [flag, "postgres"]))
  const options = { cwd: dir, ...(isRoot && { uid: id("-u"), gid: id("-g") }) }
  if (isRoot) chownSync(dir, options.uid, options.gid)
  await exec(
    join(bin, "initdb"),
    ["-D", dir, "-U", "test", "-A", "trust", "-E", "UTF8", "--locale=C", "--no-sync"],
    options
  )
  const all = ["listen_addresses=127.0.0.1", "unix_socket_directories=", "timezone=Asia/Kolkata", ...settings]
  return supervise({
    command: join(bin, "postgres"),
    args: ["-D", dir, "-p", String(port), ...all.flatMap((setting) => ["-c", setting])],
    ready: () => exec(join(bin, "pg_isready"), ["-h", "127.0.0.1", "-p", String(port), "-U", "test", "-d", "postgres"]),
    url: `postgres://test@127.0.0.1:${port}/postgres`,
    ...{ dir, port, options, forks: true }
  })
}

export const startMysql = async (...extra) => {
  const [dir, port] = [tempDir(), await freePort()]
  const common = ["--no-defaults", `--datadir=${dir}`, "--innodb-log-file-size=16M", ...(isRoot ? ["--user=root"] : [])]
  await exec(which("mariadb-install-db"), [...common, "--auth-root-authentication-method=normal"])
  return supervise({
    command: which("mariadbd"),
    args: [
      ...common,
      ...[`--port=${port}`, "--bind-address=127.0.0.1", `--socket=${dir}/socket`, "--default-time-zone=+05:30"],
      "--innodb-flush-log-at-trx-commit=0",
      ...extra
    ],
    ready: () => accepts(port),
    url: `mysql://root@127.0.0.1:${port}/test`,
    ...{ dir, port }
  })
}

export const redisCli = async (port, ...args) =>
  (await exec(which("redis-cli"), ["-p", String(port), ...args])).stdout.trim()

export const startRedis = async (...extra) => {
  const [dir, port] = [tempDir(), await freePort()]
  return supervise({
    command: redisServer,
    args: ["--port", String(port), "--bind", "127.0.0.1", "--dir", dir, "--save", "", ...extra],
    ready: async () => (await redisCli(port, "PING")) === "PONG",
    url: `redis://127.0.0.1:${port}`,
    ...{ dir, port }
  })
}

export const startCluster = async () => {
  const nodes = []
  while (nodes.length < 3)
    nodes.push(await startRedis("--cluster-enabled", "yes", "--cluster-port", String(await freePort())))
  const addresses = nodes.map(({ port }) => `127.0.0.1:${port}`)
  await redisCli(nodes[0].port, "--cluster", "create", ...addresses, "--cluster-yes")
  for (const { port } of nodes) await until(async () => (await redisCli(port, "CLUSTER", "INFO")).includes("state:ok"))
  return { url: `redis-cluster://${addresses}`, stop: () => Promise.all(nodes.map((node) => node.stop())) }
}

export const startMemcached = async (...extra) => {
  const port = await freePort()
  return supervise({
    command: which("memcached"),
    args: ["-l", "127.0.0.1", "-p", String(port), ...(isRoot ? ["-u", "root"] : []), ...extra],
    ready: () => accepts(port),
    url: `memcached://127.0.0.1:${port}`,
    port
  })
}
