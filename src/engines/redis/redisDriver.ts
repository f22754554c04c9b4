// The Redis driver: how a session and a user's index are laid out in keys, and the commands that change them.
//
// A session is one string with a native lifetime, changed by a script that compares before it swaps. A user's index is
// a hint that may hold too much but never too little: the signed data decides whose a session is.
import { identity } from "effect/Function"
import type * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import * as Stream from "#effect/Stream"
import { hash } from "node:crypto"
import type { StoredRecord } from "../../session/found.js"
import { direct } from "../../driver/call.js"
import type { Driver, ListingDriver, NewRecord, Packing } from "../../driver/driver.js"
import { type Step, trialRecord } from "../../driver/trial.js"
import type { Command, Redis, Send } from "./connection/protocol.js"
import { messageOf } from "./connection/redisErrors.js"

/** A Lua script, and the digest by which Redis knows it once it has run. */
interface Script {
  readonly source: string
  readonly sha: string
}

const script = (source: string): Script => ({ source, sha: hash("sha1", source, "hex") })

const isUncached = (error: unknown): boolean => messageOf(error).startsWith("NOSCRIPT")

// Every script has one key, so none can span two slots of a cluster.
const run = (redis: Redis, { sha, source }: Script, key: string, ...args: Array<string | Buffer>): Promise<unknown> =>
  redis.send(["EVALSHA", sha, "1", key, ...args]).catch((error: unknown) => {
    if (!isUncached(error)) throw error
    return redis.send(["EVAL", source, "1", key, ...args])
  })

// Ends a script unless the stored value has the expected text. Ours have `expiresAt` in front of it, and Django's do not.
const unlessChanged = `local v = redis.call('GET', KEYS[1])
if not v or (v ~= ARGV[1] and string.sub(v, (string.find(v, ':', 1, true) or 0) + 1) ~= ARGV[1]) then return 0 end`

const replaceIf = script(`${unlessChanged} redis.call('SET', KEYS[1], ARGV[2], 'PX', ARGV[3]) return 1`)

const removeIf = script(`${unlessChanged} return redis.call('DEL', KEYS[1])`)

// A user's index is a sorted set of ids by `expiresAt`, which sheds expired ids and lives as long as its last session.
const addToIndex = script(`redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', ARGV[3])
redis.call('ZADD', KEYS[1], 'GT', ARGV[2], ARGV[1])
if redis.call('PTTL', KEYS[1]) < tonumber(ARGV[4]) then redis.call('PEXPIRE', KEYS[1], ARGV[4]) end return 1`)

/** The calls on single records, as promises. */
interface Commands {
  readonly get: (id: string) => Promise<StoredRecord | undefined>
  readonly insert: (id: string, record: NewRecord) => Promise<boolean>
  readonly replace: (id: string, expected: StoredRecord, record: NewRecord) => Promise<boolean>
  readonly remove: (id: string, expected?: StoredRecord) => Promise<boolean>
}

/** Turns text back into the bytes that it was read from, so that a script can compare it with what is stored. */
type ToArgument = (text: string) => string | Buffer

/** Latin-1 carries any bytes, which Django's pickles need. */
const asBytes: ToArgument = (text) => Buffer.from(text, "latin1")

const commands = (redis: Redis, prefix: string, { pack, unpack }: Packing, toArgument: ToArgument): Commands => {
  const toRecord = (reply: unknown): StoredRecord | undefined => {
    if (reply === null) return undefined
    return unpack(typeof reply === "string" ? reply : (reply as Buffer).toString("latin1"))
  }
  const isOne = (reply: unknown): boolean => reply === 1
  return {
    // One MGET for the loads of a tick would save under 3% of a request, and some proxies and clusters refuse it.
    get: (id) => {
      const key = prefix + id
      return redis.send(["GET", key]).then(toRecord)
    },
    insert: async (id, record) => {
      const key = prefix + id
      const reply = await redis.send(["SET", key, toArgument(pack(record)), "PX", String(record.ttl), "NX"])
      return reply !== null
    },
    replace: (id, expected, record) => {
      const value = toArgument(pack(record))
      return run(redis, replaceIf, prefix + id, toArgument(expected.text), value, String(record.ttl)).then(isOne)
    },
    remove: (id, expected) => {
      const key = prefix + id
      const removed = expected ? run(redis, removeIf, key, toArgument(expected.text)) : redis.send(["DEL", key])
      return removed.then(isOne)
    }
  }
}

const toDriver = (records: Commands): Driver => ({
  get: (id) => direct(() => records.get(id)),
  insert: (id, record) => direct(() => records.insert(id, record)),
  replace: (id, expected, record) => direct(() => records.replace(id, expected, record)),
  remove: (id, expected) => direct(() => records.remove(id, expected))
})

/** Sessions as strings with native lifetimes. */
export const redisDriver = (redis: Redis, prefix: string, packing: Packing): Driver =>
  toDriver(commands(redis, prefix, packing, asBytes))

const indexKey = (prefix: string, userId: string): string => `${prefix}user:${userId}`

/** Adds an index of each user's sessions, over a connection whose replies are text. */
export const indexedRedisDriver = (redis: Redis, prefix: string, packing: Packing): ListingDriver => {
  const records = commands(redis, prefix, packing, identity)
  const index = (id: string, { expiresAt, ttl, userId }: NewRecord): Promise<unknown> =>
    run(
      redis,
      addToIndex,
      indexKey(prefix, userId as string),
      id,
      String(expiresAt),
      String(expiresAt - ttl),
      String(ttl)
    )
  // One connection keeps the order by itself, so both steps share a round trip there.
  const inOrder = async <A, B>(first: Promise<A>, second: () => Promise<B>): Promise<[A, B]> =>
    redis.ordered ? Promise.all([first, second()]) : [await first, await second()]

  const fetchAll = async (ids: ReadonlyArray<string>): Promise<Array<readonly [string, StoredRecord]>> => {
    const found = await Promise.all(ids.map(records.get))
    return ids.flatMap((id, position) => (found[position] ? [[id, found[position]] as const] : []))
  }
  const listUser = async (key: string): Promise<Array<readonly [string, StoredRecord]>> => {
    const ids = (await redis.send(["ZRANGE", key, "0", "-1"])) as Array<string>
    const entries = await fetchAll(ids)
    const live = new Set(entries.map(([id]) => id))
    const gone = ids.filter((id) => !live.has(id))
    if (gone.length > 0) await redis.send(["ZREM", key, ...gone])
    return entries
  }
  const pattern = prefix.replace(/[\\*?[\]]/g, "\\$&") + "[0-9a-f]".repeat(64)
  const scan = (send: Send): ReturnType<ListingDriver["list"]> =>
    Stream.paginate("0", (cursor) =>
      direct(async () => {
        const [next, keys] = (await send(["SCAN", cursor, "MATCH", pattern, "COUNT", "1000"])) as [
          string,
          Array<string>
        ]
        const entries = await fetchAll(keys.map((key) => key.slice(prefix.length)))
        return [[entries], next === "0" ? Option.none() : Option.some(next)] as const
      })
    )

  return {
    ...toDriver({
      ...records,
      // The record is written before its index entry. So an indexed id with no record has ended, and is safe to prune.
      insert: (id, record) =>
        record.userId === undefined
          ? records.insert(id, record)
          : inOrder(records.insert(id, record), () => index(id, record)).then(([inserted]) => inserted),
      // The index entry is extended before the record, so that no session outlives its entry.
      replace: (id, expected, record) =>
        record.userId === undefined
          ? records.replace(id, expected, record)
          : inOrder(index(id, record), () => records.replace(id, expected, record)).then(([, replaced]) => replaced)
    }),
    list: (userId) =>
      userId === undefined
        ? Stream.flatMap(Stream.fromIterableEffect(direct(redis.primaries)), scan)
        : Stream.fromEffect(direct(() => listUser(indexKey(prefix, userId))))
  }
}

/**
 * The step of the start-up trial that reaches every primary. It reads several keys, since one node of a cluster that
 * was taken for a single server would answer for some.
 */
export const reachStep = (redis: Redis, prefix: string): Step => ({
  operation: "connect",
  writes: false,
  attempt: direct(async () => {
    await redis.primaries()
    const keys = Array.from({ length: 16 }, (_, number) => `${prefix}probe${number}`)
    return Promise.all(keys.map((key) => redis.send(["GET", key])))
  })
})

/**
 * Sends every command, even after one has failed, since the last cleans up. They share a round trip where the connection
 * keeps their order. It fails as the first of them that failed did.
 */
const sendAll = (redis: Redis, commands: ReadonlyArray<Command>): Effect.Effect<void, unknown> =>
  direct(async () => {
    const replies: Array<Promise<unknown>> = []
    for (const command of commands) {
      replies.push(redis.send(command))
      if (!redis.ordered) await Promise.allSettled(replies)
    }
    for (const reply of await Promise.allSettled(replies)) {
      // Behind a proxy, a digest can reach a server that has not yet run its script. A save would then send it whole.
      if (reply.status === "rejected" && !isUncached(reply.reason)) throw reply.reason
    }
  })

/**
 * The step of the start-up trial that creates, replaces and deletes a record. A script is sent whole, as it must be after
 * each restart of Redis, and then by its digest. That also leaves it cached for the first request.
 */
export const writeStep = (redis: Redis, prefix: string): Step => {
  const [id, { text, ttl }] = trialRecord()
  const key = prefix + id
  const attempt = sendAll(redis, [
    ["SET", key, text, "PX", String(ttl), "NX"],
    ["EVAL", replaceIf.source, "1", key, text, text, String(ttl)],
    ["EVALSHA", replaceIf.sha, "1", key, text, text, String(ttl)],
    ["DEL", key]
  ])
  return { operation: "write", writes: true, attempt }
}

/** The step of the start-up trial that indexes, lists and ends a login. The index goes with its last entry. */
export const indexStep = (redis: Redis, prefix: string): Step => {
  const [id, { expiresAt, ttl }] = trialRecord()
  const key = indexKey(prefix, id)
  const attempt = sendAll(redis, [
    ["EVAL", addToIndex.source, "1", key, id, String(expiresAt), String(expiresAt - ttl), String(ttl)],
    ["ZRANGE", key, "0", "-1"],
    ["ZREM", key, id]
  ])
  return { operation: "index a login", writes: true, attempt }
}
