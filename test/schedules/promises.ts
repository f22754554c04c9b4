// What must be true of every history that simulation.ts gives. It reasons from what browsers sent and were told, and
// knows nothing of how the library works. The schedules it excuses are those that docs/security.md lists as unsafe.

const ok = ({ status }) => status === 200
const overlap = (a, b) => a !== b && a.started < (b.arrived ?? b.finished) && b.started < (a.arrived ?? a.finished)
const isLogout = ({ kind }) => ["logout", "farewell", "clear"].includes(kind)
const isWrite = ({ kind }) => ["write", "save", "seed"].includes(kind)
const rotates = ({ kind }) => ["login", "rotate", "password", "farewell"].includes(kind)

/** The login that each key descends from. A response's key continues the one its request carried, but for a login's. */
const loginsByKey = (requests) => {
  const logins = new Map()
  for (const request of requests.filter(({ cookie }) => cookie).sort((a, b) => a.finished - b.finished)) {
    if (!logins.has(request.cookie)) {
      logins.set(request.cookie, request.kind === "login" ? request : logins.get(request.carried))
    }
  }
  return logins
}

/** The requests that may rightly have ended a browser's session. */
const endersOf = ({ maxSessions, requests }, browser) => {
  const users = requests.filter((r) => r.browser === browser && r.kind === "login").map(({ user }) => user)
  return requests.filter((request) => {
    const here = request.browser === browser
    if (isLogout(request)) return here
    if (request.kind === "revoke") return users.includes(request.user)
    // Another user's login ends the session even if it then fails, as in Django.
    if (request.kind === "login" && here) return !ok(request) && users.some((user) => user !== request.user)
    if (request.kind === "login") return maxSessions !== undefined && users.includes(request.user)
    if (!users.includes(request.changed)) return false
    // A password change keeps its own session, unless it is cut short or another request sees it half done.
    return !here || !ok(request) || requests.some((other) => other.browser === browser && overlap(other, request))
  })
}

/** Whether a browser met a schedule in which no server could have kept its cookie right. */
const isExcused = (world, browser) => {
  const own = world.requests.filter((request) => request.browser === browser)
  const told = own.filter(({ cookie }) => cookie !== undefined)
  const enders = endersOf(world, browser)
  const issued = (key) => told.find(({ cookie }) => cookie === key)?.started
  const keyless = ({ carried, finished }) =>
    carried === undefined || enders.some((ender) => ender.started < finished && ender.finished > issued(carried))
  const overtaken = (a, b) => a.lastCall < b.lastCall && a.arrived > b.arrived
  const rivals = (a, b) => a.cookie !== b.cookie && overlap(a, b) && (overtaken(a, b) || keyless(a))
  // Once the old key is being retired, a client that goes away never learns the new one.
  const lostKey = (request) => rotates(request) && request.disconnected?.some((at) => /replace|remove/.test(at))
  return own.some(lostKey) || told.some((a) => told.some((b) => rivals(a, b)))
}

const safety = function* ({ maxSessions, opened, requests }) {
  const logins = loginsByKey(requests)
  const endedBefore = (login, { started }) =>
    requests.find((ender) => {
      if (!ok(ender) || ender.finished > started || ender.started < login.finished) return false
      if (ender.kind === "revoke") return ender.user === login.user
      if (ender.kind === "password") return ender.changed === login.user && ender.browser !== login.browser
      return isLogout(ender) && logins.get(ender.carried) === login
    })

  for (const request of requests) {
    const { carried, id, log = [], saw, status } = request
    if (![200, 400, 401, 403, undefined].includes(status)) yield `Request ${id} answered ${status}.`
    if (status === 400 && ["read", "logout", "farewell", "revoke"].includes(request.kind)) yield `${id} was refused.`
    if (new Set(log).size < log.length) yield `Request ${id} saw a write twice.`
    for (const write of log.map((id) => requests[id])) {
      if (write.status === 400) yield `Request ${id} saw the refused write ${write.id}.`
      if (write.saw !== null && write.saw !== saw) {
        yield `Request ${id}, of ${saw}, saw the write ${write.id} of ${write.saw}.`
      }
    }
    if (!saw) continue
    const login = logins.get(carried)
    if (login?.user !== saw) yield `Request ${id} was ${saw} with a key from before that login.`
    else if (endedBefore(login, request)) yield `Request ${id} opened login ${login.id}, which had ended.`
  }
  for (const login of requests.filter(({ cookie, kind }) => kind === "login" && cookie)) {
    if (login.cookie === login.carried) yield `Login ${login.id} kept its key.`
  }
  const codes = requests.flatMap(({ code }) => code ?? [])
  if (new Set(codes).size < codes.length) yield "A code was taken twice."
  for (const user of ["ada", "bob"]) {
    const live = [...opened.values()].filter(({ saw }) => saw === user).length
    if (live > maxSessions) yield `${user} has ${live} sessions.`
  }
}

const progress = function* (world, browser) {
  if (isExcused(world, browser)) return
  const own = world.requests.filter((request) => request.browser === browser)
  const { log = [], saw = null } = world.opened.get(world.jars[browser]) ?? {}
  const enders = endersOf(world, browser)
  const endedSince = (request) => enders.some(({ finished }) => finished > request.started)
  const logins = own.filter(({ kind }) => kind === "login")

  const standing = logins.findLast((login) => ok(login) && !endedSince(login))
  if (standing && saw === null) yield `Browser ${browser} lost login ${standing.id}, which nothing ended.`

  // A login drops the data when the user changes, and also when the session it started from had been ended.
  const dropsData = (login) =>
    logins.some((other) => other.user !== login.user && other.started < login.finished) ||
    enders.some(({ started }) => started < login.finished)
  const dropped = (write) => logins.some((login) => login.finished > write.started && dropsData(login))
  for (const write of own.filter((request) => isWrite(request) && ok(request))) {
    if (!log.includes(write.id) && !endedSince(write) && !dropped(write)) yield `Write ${write.id} was lost.`
  }
  for (const asked of own.filter(({ verified }) => verified === 403)) {
    const rotated = logins.some(({ finished }) => finished > asked.started)
    if (!rotated && !endedSince(asked)) yield `The token from request ${asked.id} does not verify.`
  }
}

/** The promises that a history broke, in words. */
export const brokenIn = (world) => [...safety(world), ...progress(world, 0), ...progress(world, 1)]

/** Whether both browsers were held to every promise. */
export const isJudgedInFull = (world) => !isExcused(world, 0) && !isExcused(world, 1)

/** A history as a table, for a failure's message. */
export const describeHistory = ({ jars, maxSessions, requests }) => {
  const columns = ["id", "browser", "kind", "user", "carried", "started", "lastCall", "finished", "arrived"]
  const show = (request, name) => `${name}=${String(request[name]).slice(0, 8)}`
  const rows = requests.map((request) =>
    [...columns, "saw", "log", "status", "cookie", "disconnected"]
      .filter((name) => request[name] !== undefined)
      .map((name) => show(request, name))
      .join(" ")
  )
  return [`maxSessions=${maxSessions} jars=${jars.map((key) => key?.slice(0, 8))}`, ...rows].join("\n")
}
