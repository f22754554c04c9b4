// The Redis driver: how a session and a user's index are laid out in keys, and the commands that change them.
//
// A session is one string with a native lifetime, changed by a script that compares before it swaps. A user's index is
// a hint that may hold too much but never too little: the signed data decides whose a session is.
import { identity } from "effect/Function"
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import * as Stream from "#effect/Stream"
import { hash } from "node:crypto"
import type { StoredRecord } from "../../session/found.js"
import { direct } from "../../driver/call.js"
import type { Driver, ListingDriver, NewRecord, Packing } from "../../driver/driver.js"
import { type Step, trialRecord } from "../../driver/trial.js"
import type { Redis, Send } from "./connection/protocol.js"
import { messageOf } from "./connection/redisErrors.js"

type Script = (redis: Redis, key: string, ...args: Array<string | Buffer>) => Promise<unknown>

// Every script has one key, so none can span two slots of a cluster.
const script = (source: string): Script => {
  const sha = hash("sha1", source, "hex")
  return (redis, key, ...args) =>
    redis.send(["EVALSHA", sha, "1", key, ...args]).catch((error: unknown) => {
      if (!messageOf(error).startsWith("NOSCRIPT")) throw error
      return redis.send(["EVAL", source, "1", key, ...args])
    })
}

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
      return replaceIf(redis, prefix + id, toArgument(expected.text), value, String(record.ttl)).then(isOne)
    },
    remove: (id, expected) => {
      const key = prefix + id
      const removed = expected ? removeIf(redis, key, toArgument(expected.text)) : redis.send(["DEL", key])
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

/** Adds an index of each user's sessions, over a connection whose replies are text. */
export const indexedRedisDriver = (redis: Redis, prefix: string, packing: Packing): ListingDriver => {
  const records = commands(redis, prefix, packing, identity)
  const indexKey = (userId: string): string => `${prefix}user:${userId}`
  const index = (id: string, { expiresAt, ttl, userId }: NewRecord): Promise<unknown> =>
    addToIndex(redis, indexKey(userId as string), id, String(expiresAt), String(expiresAt - ttl), String(ttl))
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
        : Stream.fromEffect(direct(() => listUser(indexKey(userId))))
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

/** The step of the start-up trial that indexes, lists and ends a login. */
export const indexStep = (redis: Redis, prefix: string, driver: ListingDriver): Step => ({
  operation: "index a login",
  writes: true,
  attempt: Effect.gen(function* () {
    const [id, record] = trialRecord()
    // Scripts that Redis has cached run without EVAL, which is needed again after its next restart.
    yield* direct(() => redis.send(["EVAL", "return 1", "1", prefix + id]))
    const inserted = yield* Effect.exit(driver.insert(id, { ...record, userId: id }))
    yield* driver.remove(id)
    yield* inserted
    // Listing drops the ids whose records are gone, and with the last of them the index.
    yield* Stream.runDrain(driver.list(id))
  })
})
