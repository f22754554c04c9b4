// What must be true of every history that simulation.ts gives. It reasons from what browsers sent and were told, from
// the log, and from whether the store had a record when it was asked. It knows nothing of how the library works. The
// schedules that it excuses are those that docs/security.md lists as unsafe.
import { age, idOf, isStaff } from "./site.js"

const ok = ({ status }) => status === 200
const endOf = (request) => request.arrived ?? request.finished
const overlap = (a, b) => a !== b && a.started < endOf(b) && b.started < endOf(a)
const isLogin = ({ kind }) => kind === "login"
const isLogout = ({ kind }) => ["logout", "farewell", "clear"].includes(kind)
const isWrite = ({ kind }) => ["write", "save", "seed"].includes(kind)
const rotates = ({ kind }) => ["login", "begin", "rotate", "password", "change", "farewell", "logout"].includes(kind)

/** An Auth's logout ends only that Auth's logins, but clearing the session ends any. */
const coversLogin = (logout, login) => logout.kind === "clear" || isStaff(logout.user) === isStaff(login.user)

/** The requests that the two browsers sent, or one of them. */
const sentBy = ({ requests }, browser) =>
  requests.filter((request) => (browser === undefined ? request.browser !== undefined : request.browser === browser))

/** Tests whether the log gives this reason for losing an account's login. */
const logged = ({ logs }, account, reason) =>
  logs.some((line) => line.includes(`user=${idOf(account)}`) && line.includes(`reason=${reason}`))

/** The login that each key descends from. A response's key continues the one its request carried, but for a login's. */
const loginsByKey = (world) => {
  const logins = new Map()
  const givenKeys = sentBy(world).filter(({ cookie }) => cookie)
  for (const request of givenKeys.sort((a, b) => a.finished - b.finished)) {
    const login = isLogin(request) && ok(request) ? request : logins.get(request.carried)
    if (!logins.has(request.cookie)) logins.set(request.cookie, login)
  }
  return logins
}

/** Tests for two logins that take one place: one follows from the other, or they are the same form sent twice. */
const isOneDevice = (world, a, b) => {
  const logins = loginsByKey(world)
  const follows = (later, earlier) => !later.foundNothing && logins.get(later.carried) === earlier
  const isTwin = a.carried !== undefined && a.carried === b.carried && a.foundNothing === b.foundNothing
  return a === b || isTwin || follows(a, b) || follows(b, a)
}

/** A password whose session has moved or ended meanwhile begins its login in a new one. */
const startsAnew = (world, request) => request.kind === "begin" && mayMiss(world, request)

/** Tests whether a request may have asked for the end of a login. */
const asksToEnd = (world, request, login) => {
  if (request.kind === "revoke") return idOf(request.user) === idOf(login.user)
  if (request.browser !== login.browser) return false
  if (request.kind === "begin") return request.user !== login.user || startsAnew(world, request)
  // Another user's login ends the session even if it then fails, as in Django.
  if (isLogin(request)) return request.user !== login.user
  return isLogout(request) && (coversLogin(request, login) || overlap(request, login) || mayMiss(world, request))
}

/** Tests whether these requests logged a login's user in on enough other devices to push it out. */
const isOutnumbered = (world, login, requests) => {
  const { browser, user } = login
  const rivals = requests.filter((other) => isLogin(other) && other.user === user && !isOneDevice(world, login, other))
  return rivals.length >= world.features.maxSessions && rivals.some((other) => other.browser !== browser || !ok(other))
}

/** Tests whether the application asked for the end of a login, or the log gives a reason that the history bears out. */
const wasEnded = (world, login, since = login.started) => {
  const { after, absoluteAge } = world.features
  const later = sentBy(world).filter(({ finished }) => finished > since)
  const logSays = (reason) => logged(world, login.user, reason)
  const hasAged = after > 0 || absoluteAge > 0 || login.elapsed < world.elapsed
  return (
    later.some((request) => asksToEnd(world, request, login)) ||
    (logSays("PasswordChanged") && later.some((request) => endsByPassword(world, request, login))) ||
    (logSays("MaxSessions") && isOutnumbered(world, login, later)) ||
    (logSays("Expired") && hasAged && hasLapsed(world, login))
  )
}

/** Tests whether a logout may have met no login, or its own Auth's, where the browser now has another Auth's. */
const mayMiss = (world, logout) =>
  sentBy(world, logout.browser).some((other) => rotates(other) && overlap(other, logout)) || logout.foundNothing

/** A new hash keeps the session of the request that stored it, unless that is cut short or another sees it half done. */
const endsByPassword = (world, request, { browser, user }) => {
  if (request.changed !== user) return false
  const own = sentBy(world, browser)
  if (request.browser !== browser || request.kind === "reset") return true
  if (!own.some((one) => ok(one) && (one === request || (one.kind === "change" && one.form === request.form))))
    return true
  // `changePassword` may be seen half done, though a login with the old password still ends.
  return own.some((other) => overlap(other, request) && (request.kind !== "change" || isLogin(other)))
}

/** Tests whether the session that a request used may have expired since. */
const hasLapsed = (world, request) => {
  const { absoluteAge, before, sliding } = world.features
  const own = sentBy(world, request.browser)
  const renews = (other) =>
    ok(other) && (sliding !== undefined || isWrite(other) || isLogin(other)) && !other.isCrossSite
  const lastUse = own.some((other) => other.elapsed === before && renews(other)) ? before : request.elapsed
  const lastLogin = own.findLast((other) => isLogin(other) && ok(other) && other.finished <= request.finished)
  const began = isLogin(request) ? request.elapsed : before >= age ? request.elapsed : (lastLogin?.elapsed ?? 0)
  return before - request.elapsed >= age || world.elapsed - lastUse >= age || world.elapsed - began >= absoluteAge
}

/** Tests for a login whose key another request ended meanwhile, starting a session that the login has no right to. */
const comesAfterAnEnd = (world, login) =>
  (isLogin(login) || login.kind === "begin") &&
  sentBy(world, login.browser).some((other) => {
    const startedOver = other.cookie && other.cookie !== other.carried && (isLogout(other) || !rotates(other))
    return startedOver && other.carried === login.carried && overlap(other, login)
  })

/** Tests whether anything may rightly have dropped what a request stored. */
const wasDropped = (world, write) => {
  const own = sentBy(world, write.browser)
  const later = own.filter(({ finished }) => finished > write.started)
  const logins = own.filter(isLogin)
  // The logins whose session the write may have gone into, or been taken over by.
  const holders = logins.filter((login) => login.user === write.saw || login.finished > write.started)
  const accounts = new Set([...holders.map(({ user }) => user), ...(write.saw ? [write.saw] : [])])
  return (
    hasLapsed(world, write) ||
    later.some(
      (request) => isLogout(request) || startsAnew(world, request) || (isLogin(request) && request.isCrossSite)
    ) ||
    later.some((request) => comesAfterAnEnd(world, request)) ||
    accounts.size > 1 ||
    holders.some((login) => wasEnded(world, login, Math.max(login.started, write.started)))
  )
}

/**
 * Tests whether a request from another site may rightly have lost its guest cookie. That holds one key, so a second such
 * request replaces it. And a response that was sent the cookie removes it, if it ends the main session or changes its key.
 */
const losesGuestCookie = (world, request) => {
  const replaces = (other) => other.isCrossSite && other !== request && endOf(other) > request.started
  const startsOver = (other) => other.cookie === "" || (rotates(other) && other.cookie !== undefined)
  const removes = (other) => other.started > request.arrived && startsOver(other)
  return request.isCrossSite && sentBy(world, request.browser).some((other) => replaces(other) || removes(other))
}

/** Tests whether a request's cookie may have been replaced or lost where no server could have prevented it. */
const isExcused = (world, request) => {
  const own = sentBy(world, request.browser)
  // Once the old key is being replaced, a client that goes away never learns the new one.
  const losesKey = (other) =>
    rotates(other) && other.finished > request.started && other.disconnected?.some((at) => /replace|remove/.test(at))
  if (own.some(losesKey)) return true

  const told = own.filter(({ cookie }) => cookie !== undefined)
  const isKeyless = (other) =>
    (other.carried === undefined && (isLogin(other) || !other.isCrossSite)) || other.foundNothing
  const clobbers = (first, last) => {
    if (first.cookie === last.cookie || !overlap(first, last) || first.arrived > last.arrived) return false
    if (request.started > last.arrived) return false
    // The older response was overtaken on the network.
    if (last.lastCall < first.lastCall) return true
    // Two logins of one user must leave the browser logged in, whatever becomes of its data.
    if (isLogin(request) && isLogin(last) && ok(last) && last.user === request.user) return false
    return (isKeyless(first) || isKeyless(last)) && request.finished > Math.min(first.started, last.started)
  }
  return told.some((first) => told.some((last) => clobbers(first, last)))
}

/** Yields, in words, each breach of the promises that no schedule excuses. */
const breachesOf = function* (world) {
  const { bystander, features, logs, opened, requests } = world
  const logins = loginsByKey(world)
  const endedBefore = (login, { started }) =>
    sentBy(world).find((ender) => {
      if (!ok(ender) || ender.finished > started || ender.started < login.finished) return false
      if (ender.kind === "revoke") return idOf(ender.user) === idOf(login.user)
      if (ender.changed === login.user && (ender.browser !== login.browser || ender.kind === "reset")) return true
      return isLogout(ender) && coversLogin(ender, login) && logins.get(ender.carried) === login
    })

  for (const request of requests.filter(({ isBystander }) => !isBystander)) {
    const { carried, id, kind, log = [], saw, status } = request
    if (![200, 400, 401, 403, undefined].includes(status)) yield `Request ${id} answered ${status}.`
    if (status === 400 && ["read", "peek", "logout", "revoke"].includes(kind)) yield `${id} was refused.`
    if (request.givenCode === "wrong" && ok(request)) yield `Request ${id} logged in with a wrong code.`
    if (
      status === 403 &&
      request.givenCode > 0 &&
      !requests.some((other) => other.kind === "begin" && other.scheduled)
    ) {
      yield `The right code in request ${id} was called wrong.`
    }
    if (new Set(log).size < log.length) yield `Request ${id} saw a write twice.`
    for (const write of log.map((id) => requests[id])) {
      if (write.status === 400) yield `Request ${id} saw the refused write ${write.id}.`
      if (write.saw !== null && write.saw !== saw) {
        yield `Request ${id}, of ${saw}, saw the write ${write.id} of ${write.saw}.`
      }
    }
    // A revocation may also find a new key's record before its request has replaced the old one.
    const changedSince = (other) => other.lastChange > (other.kind === "revoke" ? request.started : request.lastCall)
    const wasOvertaken = requests.some(
      (other) => other !== request && changedSince(other) && other.started < request.finished
    )
    if (request.issuedDead && !wasOvertaken) yield `Request ${id} issued a key that opens nothing.`
    if (!saw) continue
    const login = logins.get(carried)
    if (login?.user !== saw) yield `Request ${id} was ${saw} with a key from before that login.`
    else if (endedBefore(login, request)) yield `Request ${id} opened login ${login.id}, which had ended.`
  }
  for (const login of sentBy(world).filter((request) => isLogin(request) && ok(request) && request.cookie)) {
    if (login.cookie === login.carried) yield `Login ${login.id} kept its key.`
  }
  const codes = requests.flatMap(({ code }) => code ?? [])
  if (new Set(codes).size < codes.length) yield "A code was taken twice."

  // Logins that came with one key may share a place, even if only one of them found it dead.
  const sharePlace = (a, b) => isOneDevice(world, a, b) || (a.carried !== undefined && a.carried === b.carried)
  const live = [...opened].filter(([, { saw }]) => saw).map(([key]) => logins.get(key))
  for (const login of live) {
    const others = live.filter((other) => other?.user === login?.user && !sharePlace(login, other))
    if (others.length > 0 && features.maxSessions === 1) yield `${login.user} has more than one session.`
    const areApart = others.some((a) => others.some((b) => !sharePlace(a, b)))
    if (areApart && features.maxSessions === 2) yield `${login.user} has more than two sessions.`
  }
  if (bystander?.saw === null && !requests.some(({ changed }) => changed === "ada")) yield "The main session was ended."
  const unfounded = logs.find((line) => /reason=(User|Unknown|PasswordMissing|Undecodable)/.test(line))
  if (unfounded !== undefined) yield `The log says: ${unfounded}`
}

/** What a browser is owed: for each request that was answered 200, whether that still holds, and the words if not. */
const claimsOf = function* (world, browser) {
  const own = sentBy(world, browser).filter(ok)
  const { language, log, saw } = world.ends[browser]
  for (const request of own) {
    const { id, kind, user } = request
    if (isLogin(request) && !wasEnded(world, request)) {
      yield [request, saw === user, `Browser ${browser} lost login ${id}, which nothing ended.`]
    }
    // What a request from another site stores is for a visitor who has no other session.
    if (request.isCrossSite && kind !== "token") continue
    if (isWrite(request) && !wasDropped(world, request)) yield [request, log?.includes(id), `Write ${id} was lost.`]
    const later = sentBy(world, browser).filter((other) => other !== request && other.finished > request.started)
    if (kind === "token" && !later.some(isLogin) && !losesGuestCookie(world, request) && !wasDropped(world, request)) {
      yield [request, request.verified === 200, `The token from request ${id} does not verify.`]
    }
    if (kind === "once" && !wasDropped(world, request)) {
      yield [
        request,
        request.basket === world.ends[browser].basket,
        `The result of once in request ${id} was replaced.`
      ]
    }
    const outlastsLogout = world.features.keepsLanguage && !later.some((other) => other.kind === "speak")
    const withoutLogouts = {
      ...world,
      requests: world.requests.filter((other) => other.kind !== "logout" || !ok(other))
    }
    if (kind === "speak" && outlastsLogout && !wasDropped(withoutLogouts, request)) {
      yield [request, language === id, `The language from request ${id} was not kept.`]
    }
  }
}

/** The promises that a history broke, in words, and how many of its claims were checked and excused. */
export const judge = (world) => {
  if (world.isStalled) return { broken: ["The requests wait for each other."], checked: 0, excused: 0 }
  const claims = [...claimsOf(world, 0), ...claimsOf(world, 1)]
  const checked = claims.filter(([request]) => !isExcused(world, request))
  const broken = [...breachesOf(world), ...checked.flatMap(([, holds, words]) => (holds ? [] : [words]))]
  return { broken, checked: checked.length, excused: claims.length - checked.length }
}

/** A history as a table, for a failure's message. */
export const describeHistory = ({ features, logs, requests }) => {
  const who = ["id", "browser", "kind", "user", "isCrossSite", "givenCode", "next", "carried"]
  const when = ["started", "lastCall", "finished", "arrived"]
  const what = [
    "foundNothing",
    "saw",
    "log",
    "language",
    "basket",
    "changed",
    "status",
    "cookie",
    "issued",
    "disconnected"
  ]
  const show = (request, name) => `${name}=${String(request[name]).slice(0, name === "disconnected" ? 200 : 9)}`
  const rows = requests.map((request) =>
    [...who, ...when, ...what]
      .filter((name) => request[name] !== undefined && request[name] !== false)
      .map((name) => show(request, name))
      .join(" ")
  )
  const reasons = logs.flatMap((line) => /reason=.*/.exec(line) ?? [])
  return [JSON.stringify(features), ...rows, ...reasons].join("\n")
}
