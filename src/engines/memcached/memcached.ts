import * as Effect from "#effect/Effect"
import type * as Scope from "effect/Scope"
import type { MemcacheClient } from "memcache-client"
import { badData, badSetting } from "../../session/errors.js"
import type { SessionConfigError } from "../../session/SessionError.js"
import { digest } from "../../format/key.js"
import type { StoredRecord } from "../../session/state.js"
import { checked, matching } from "../../settings/config.js"
import type { Driver, NewRecord, Packing } from "../../store/driver.js"
import { optional } from "../packages.js"

/** How sessions are laid out in memcached. */
export interface MemcachedLayout {
  readonly servers: ReadonlyArray<string>
  readonly prefix: string
  readonly packing: Packing
  /** 1 marks a pickle for Python's clients. */
  readonly flags: 0 | 1
  readonly timeout: number
}

const address = matching("host:port, such as 127.0.0.1:11211", /^[\w.-]+:\d{1,5}$/)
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

const succeeds = (command: () => Promise<unknown>): Effect.Effect<boolean, unknown> =>
  Effect.catch(Effect.as(Effect.tryPromise(command), true), ({ cause: error }) => {
    const message = error instanceof Error ? error.message : ""
    if (/^(NOT_STORED|EXISTS|NOT_FOUND)$/.test(message)) return Effect.succeed(false)
    const cure = "Store less, or raise its item size with -I."
    return Effect.fail(
      message.includes("too large") ? badData("TooLarge", [], `does not fit in memcached. ${cure}`) : error
    )
  })

/** Sessions as items, written with `add` and `cas`. */
export const memcachedDriver = ({
  flags,
  packing,
  prefix,
  servers,
  timeout
}: MemcachedLayout): Effect.Effect<Driver, SessionConfigError, Scope.Scope> =>
  Effect.gen(function* () {
    if (!Array.isArray(servers) || servers.length === 0) return yield* badSetting("servers", "must list a host:port.")
    yield* checked("prefix", prefix, keyPrefix)
    const { MemcacheClient } = yield* optional("memcache-client", () => import("memcache-client"))
    const nodes = yield* Effect.forEach(servers as ReadonlyArray<string>, (given) =>
      Effect.acquireRelease(
        Effect.map(checked("servers", given, address), (server) => {
          const options = { noDelay: true, cmdTimeout: timeout, connectTimeout: timeout, compressor: rawBytes as never }
          return { server, client: new MemcacheClient({ server, ...options }) }
        }),
        ({ client }) => Effect.sync(() => client.shutdown())
      )
    )
    // Rendezvous hashing with no failover: a second home for a key could bring an ended session back.
    const clientFor = (id: string): MemcacheClient =>
      nodes.reduce((best, node) => (digest(node.server + id) > digest(best.server + id) ? node : best)).client

    /** The cas number each record was read with. */
    const versions = new WeakMap<StoredRecord, string>()
    const get: Driver["get"] = (id) =>
      Effect.map(
        Effect.tryPromise(() => clientFor(id).gets(prefix + id)),
        (reply) => {
          const item = reply as unknown as { value: string; casUniq: string } | undefined
          if (item === undefined) return undefined
          const record = packing.unpack(String(item.value))
          versions.set(record, item.casUniq)
          return record
        }
      )
    const store = (id: string, value: string, seconds: number, version?: string): Effect.Effect<boolean, unknown> => {
      const item = `${prefix}${id} ${flags} ${seconds} ${value.length}`
      const command = `${version === undefined ? `add ${item}` : `cas ${item} ${version}`}\r\n${value}\r\n`
      return succeeds(() => clientFor(id).send(Buffer.from(command, "latin1") as never))
    }
    const swap = (
      id: string,
      expected: StoredRecord,
      value: string,
      seconds: number
    ): Effect.Effect<boolean, unknown> =>
      Effect.flatMap(versions.has(expected) ? Effect.succeed(expected) : get(id), (current) =>
        current?.text === expected.text ? store(id, value, seconds, versions.get(current)) : Effect.succeed(false)
      )

    return {
      get,
      insert: (id, record) => store(id, packing.pack(record), lifetime(record)),
      replace: (id, expected, record) => swap(id, expected, packing.pack(record), lifetime(record)),
      // There is no conditional delete, but a negative lifetime expires an item at once.
      remove: (id, expected) =>
        expected ? swap(id, expected, "", -1) : succeeds(() => clientFor(id).delete(prefix + id))
    }
  })
