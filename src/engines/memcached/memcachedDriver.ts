// The memcached driver: an item for each session, on the one server that its id belongs to.
import * as Effect from "#effect/Effect"
import type * as Scope from "effect/Scope"
import type { MemcacheClient } from "memcache-client"
import { badData, badSetting } from "../../session/refusals.js"
import type { SessionConfigError } from "../../session/SessionError.js"
import { digest } from "../../format/key.js"
import type { StoredRecord } from "../../session/found.js"
import { checked, matching } from "../../settings/reading.js"
import type { Driver, NewRecord, Packing } from "../../driver/driver.js"
import { diagnose, Diagnosed, type Symptoms } from "../../driver/failure.js"
import { makeCatchUp } from "../../driver/catchUp.js"
import { absent, optional } from "../../driver/optionalPeer.js"

/** How sessions are laid out in memcached. */
export interface MemcachedLayout {
  readonly servers: ReadonlyArray<string>
  readonly prefix: string
  readonly packing: Packing
  /** 1 marks a pickle for Python's clients. */
  readonly flags: 0 | 1
  readonly timeout: number
}

const keyPrefix = matching("at most 120 printable ASCII characters with no spaces", /^[!-~]{0,120}$/)

// The client takes flag 1 to mean compressed and then reads UTF-8. This hands it the bytes as Latin-1 text instead.
const rawBytes = {
  compressSync: ({ input }: { input: unknown }): unknown => input,
  decompressSync: ({ input }: { input: Buffer }): unknown => input.toString("latin1")
}

// Memcached reads a lifetime over 30 days as a Unix time, which ends in 2038. Its clock ticks in whole seconds.
const lifetime = ({ ttl }: NewRecord): number => {
  const seconds = Math.ceil(ttl / 1000) + 1
  return seconds <= 2_592_000 ? seconds : Math.min(Math.floor(Date.now() / 1000) + seconds, 2 ** 31 - 1)
}

const symptoms: Symptoms = [
  [
    /^SERVER_ERROR out of memory/,
    {
      cause: "memcached is out of memory, and may not evict",
      cure: "Give it more with -m, or start it without -M.",
      passing: true
    }
  ],
  [
    /^CLIENT_ERROR (unauthenticated|authentication)/,
    { cause: "memcached asks for a password, which this engine cannot give", cure: "Use a private server without -Y." }
  ],
  [
    /^socket (end|close|error)/,
    {
      cause: "memcached closed the connection",
      cure: "Check that it is running, and that it asks for neither TLS nor SASL, which this engine cannot speak."
    }
  ]
]

const noCas = { cause: "memcached has compare-and-swap turned off", cure: "Start it without -C." }

const messageOf = (error: unknown): string => (error instanceof Error ? error.message : "")

const send = <A>(command: () => Promise<A>): Effect.Effect<A, unknown> =>
  Effect.tryPromise({ try: command, catch: (error) => error })

/** Sends a write once, and says whether the server carried it out. */
const succeeds = (command: () => Promise<unknown>): Effect.Effect<boolean, unknown> =>
  Effect.catch(Effect.as(send(command), true), (error) => {
    if (/^(NOT_STORED|EXISTS|NOT_FOUND)$/.test(messageOf(error))) return Effect.succeed(false)
    const tooLarge = "does not fit in memcached. Store less, or raise its item size with -I."
    return Effect.fail(
      messageOf(error).includes("too large") ? badData("TooLarge", [], tooLarge) : diagnose(symptoms, error)
    )
  })

interface Item {
  readonly value: unknown
  readonly casUniq: string
}

/** Sessions as the items of one server, written with `add` and `cas`. */
const serverDriver = (client: MemcacheClient, { flags, packing, prefix }: MemcachedLayout): Driver => {
  /** The cas number each record was read with. */
  const versions = new WeakMap<StoredRecord, string>()

  const get: Driver["get"] = (id) =>
    send(() => client.gets(prefix + id) as Promise<unknown> as Promise<Item | undefined>).pipe(
      // The server may have closed an idle connection, as while this process was frozen. A read is safe to repeat.
      Effect.retry({ times: 1, while: (error) => messageOf(error).startsWith("socket ") }),
      Effect.mapError((error) => diagnose(symptoms, error)),
      Effect.map((item) => {
        if (item === undefined) return undefined
        const record = packing.unpack(String(item.value))
        versions.set(record, item.casUniq)
        return record
      })
    )

  const store = (id: string, value: string, seconds: number, version?: string): Effect.Effect<boolean, unknown> => {
    if (version === "0") return Effect.fail(new Diagnosed(noCas))
    const item = `${prefix}${id} ${flags} ${seconds} ${value.length}`
    const command = `${version === undefined ? `add ${item}` : `cas ${item} ${version}`}\r\n${value}\r\n`
    return succeeds(() => client.send(Buffer.from(command, "latin1") as never))
  }

  const swap = (id: string, expected: StoredRecord, value: string, seconds: number): Effect.Effect<boolean, unknown> =>
    Effect.flatMap(versions.has(expected) ? Effect.succeed(expected) : get(id), (current) =>
      current?.text === expected.text ? store(id, value, seconds, versions.get(current)) : Effect.succeed(false)
    )

  const catchUp = makeCatchUp()
  return {
    get: (id) => catchUp(get(id)),
    insert: (id, record) => catchUp(store(id, packing.pack(record), lifetime(record))),
    replace: (id, expected, record) => catchUp(swap(id, expected, packing.pack(record), lifetime(record))),
    // There is no conditional delete, but a negative lifetime expires an item at once.
    remove: (id, expected) =>
      catchUp(expected ? swap(id, expected, "", -1) : succeeds(() => client.delete(prefix + id)))
  }
}

/** Checks an address. It is never quoted, since a wrong one may hold a password. */
const checkServer = (server: string): Effect.Effect<void, SessionConfigError> => {
  if (String(server).includes("@")) {
    return badSetting("servers", "has a user or a password, and this engine cannot log in to memcached. Remove them.")
  }
  const port = Number(/^[\w.-]+:(\d{1,5})$/.exec(server)?.[1])
  return port > 0 && port < 65_536
    ? Effect.void
    : badSetting(
        "servers",
        "must be host:port, such as 127.0.0.1:11211, with no path or parameters. The client takes neither a Unix socket nor a bare IPv6 address."
      )
}

/** One of the servers, with a driver that talks to it alone. */
export interface Server {
  readonly address: string
  readonly driver: Driver
}

/** Makes a client for each server. A client connects when it is first used, and again whenever a command times out. */
export const memcachedServers = (
  layout: MemcachedLayout
): Effect.Effect<ReadonlyArray<Server>, SessionConfigError, Scope.Scope> =>
  Effect.gen(function* () {
    const { prefix, servers, timeout } = layout
    if (!Array.isArray(servers) || servers.length === 0) return yield* badSetting("servers", "must list a host:port.")
    yield* Effect.forEach(layout.servers, checkServer)
    yield* checked("prefix", prefix, keyPrefix)
    const { MemcacheClient } = yield* optional("memcache-client", () =>
      import(/* turbopackOptional: true */ "memcache-client").catch(absent)
    )
    const options = { noDelay: true, cmdTimeout: timeout, connectTimeout: timeout, compressor: rawBytes as never }
    return yield* Effect.forEach(layout.servers, (address) =>
      Effect.acquireRelease(
        Effect.sync(() => new MemcacheClient({ server: address, ...options })),
        (client) => Effect.sync(() => client.shutdown())
      ).pipe(Effect.map((client) => ({ address, driver: serverDriver(client, layout) })))
    )
  })

/** Spreads sessions by rendezvous hashing, with no failover: a second home could bring an ended session back. */
export const spreadOver = (servers: ReadonlyArray<Server>): Driver => {
  const homeOf = (id: string): Driver =>
    servers.reduce((best, next) => (digest(next.address + id) > digest(best.address + id) ? next : best)).driver
  return {
    get: (id) => homeOf(id).get(id),
    insert: (id, record) => homeOf(id).insert(id, record),
    replace: (id, expected, record) => homeOf(id).replace(id, expected, record),
    remove: (id, expected) => homeOf(id).remove(id, expected)
  }
}

/** Sessions as items on a list of servers. */
export const memcachedDriver = (layout: MemcachedLayout): Effect.Effect<Driver, SessionConfigError, Scope.Scope> =>
  Effect.map(memcachedServers(layout), spreadOver)
