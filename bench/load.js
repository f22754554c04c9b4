// Starts servers under test, and loads them from a client light enough to share two cores with them.
import { fork } from "node:child_process"
import { once } from "node:events"
import { connect } from "node:net"

const connectionCount = 32

/** How many visitors take turns, so that no cache of recent sessions can flatter a library. */
export const crowd = 6400

export const files = {
  effect4: "../v4/bench/effect4.js",
  users: "../v4/bench/users.js",
  encrypted: "../v4/bench/extras.js",
  unmoved: "../v4/bench/extras.js",
  moved: "../v4/bench/extras.js",
  throttled: "../v4/bench/extras.js",
  floor: "../v4/bench/floor.js",
  bareEffect4: "../v4/bench/bare.js",
  effect3: "servers/effect3.js",
  fastify: "servers/fastify.js",
  bareFastify: "servers/bareFastify.js",
  express: "servers/express.js",
  betterAuth: "servers/betterAuth.js"
}

export const quantile = (values, q) => [...values].sort((a, b) => a - b)[Math.round((values.length - 1) * q)]

export const median = (values) => quantile(values, 0.5)

/** A keep-alive connection; `get` sends a visitor's cookie and takes the one that comes back. */
export const open = async (port) => {
  const socket = connect({ port, host: "127.0.0.1", noDelay: true }).setEncoding("latin1")
  await once(socket, "connect")
  let buffer = ""
  let pending
  socket.on("close", () => pending?.reject(new Error("The server closed the connection")))
  socket.on("data", (chunk) => {
    buffer += chunk
    const cut = buffer.indexOf("\r\n\r\n")
    const length = cut < 0 ? NaN : Number(/content-length: (\d+)/i.exec(buffer)[1])
    if (!(buffer.length >= cut + 4 + length)) return
    pending.visitor.cookie = /set-cookie: ([^;]*)/i.exec(buffer)?.[1] ?? pending.visitor.cookie
    pending.resolve(buffer.startsWith("HTTP/1.1 200") ? buffer.slice(cut + 4) : buffer.slice(0, 12))
    buffer = ""
  })
  const get = (path, visitor) =>
    new Promise((resolve, reject) => {
      pending = { resolve, reject, visitor }
      socket.write(
        `GET ${path} HTTP/1.1\r\nHost: localhost\r\nX-Forwarded-Proto: https\r\nCookie: ${visitor.cookie}\r\n\r\n`
      )
    })
  return { get, close: () => socket.destroy() }
}

/** Starts one server in its own process. */
export const start = async ({ name, node, ...options }) => {
  const child = fork(new URL(files[name], import.meta.url), [JSON.stringify({ name, ...options })], {
    execPath: node ?? process.execPath,
    // V8 shrinks the heap of a process that idles between rounds, as a busy server never does.
    execArgv: ["--expose-gc", "--no-memory-reducer"],
    // express-session warns that its memory store is not for production.
    env: { ...process.env, NODE_ENV: options.store === "memory" ? "" : "production" }
  })
  const exited = once(child, "exit")
  const reply = () =>
    Promise.race([once(child, "message"), exited.then(() => Promise.reject(new Error("A server exited")))]).then(
      ([answer]) => answer
    )
  const port = await reply()
  const ask = (question) => (child.send(question), reply())
  return { pid: child.pid, port, ask, stop: () => (child.send("exit"), exited) }
}

const expected = {
  ignore: () => "ok",
  seed: () => "ok",
  login: () => "ok",
  user: ({ id }) => String(id),
  attempt: ({ id }) => String(id),
  countedAttempt: ({ id }) => String(id),
  read: ({ id }) => String(id),
  write: (visitor) => String(++visitor.count)
}

/** Sends one request and checks its answer. */
export const checkedGet = async (connection, route, visitor) => {
  const body = await connection.get(`/${route}/${visitor.id}`, visitor)
  const wanted = expected[route](visitor)
  if (body !== wanted) throw new Error(`/${route} answered "${body}", not "${wanted}"`)
}

/** A visitor with no session. Their cookie is of a session's length, so that every request is of one size. */
export const stranger = (id) => ({ id, count: 0, cookie: `a=${"b".repeat(46)}` })

/**
 * Sends each of a crowd to the route `first`, if given. `run` then loads one route until `done(requests, elapsedMs)`,
 * and gives the server's microseconds of CPU for each request.
 */
export const attach = async (server, first, visitors = Array.from({ length: crowd }, (_, id) => stranger(id))) => {
  // Each visitor stays on one connection, so its counter is known.
  const lanes = Array.from({ length: connectionCount }, (_, lane) => ({
    at: 0,
    own: visitors.filter(({ id }) => id % connectionCount === lane)
  }))
  const seedLane = async ({ own }) => {
    const connection = await open(server.port)
    for (const visitor of own) await checkedGet(connection, first, visitor)
    connection.close()
  }
  if (first !== undefined) await Promise.all(lanes.map(seedLane))

  const run = async (route, done) => {
    const connections = await Promise.all(lanes.map(() => open(server.port)))
    const cpuBefore = await server.ask("cpu")
    const began = performance.now()
    let requests = 0
    await Promise.all(
      lanes.map(async (lane, index) => {
        while (!done(requests, performance.now() - began)) {
          await checkedGet(connections[index], route, lane.own[lane.at++ % lane.own.length])
          requests++
        }
      })
    )
    const used = (await server.ask("cpu")) - cpuBefore
    for (const connection of connections) connection.close()
    return used / requests
  }
  return { visitors, run }
}

/** One sample: a request from each of the crowd, or as many as fit in a second. The 20 ms before wake the server up. */
export const measure = async ({ route, run }) => {
  await run(route, (_, elapsed) => elapsed >= 20)
  return run(route, (requests, elapsed) => requests >= crowd || elapsed >= 1000)
}
