// Turns the options that say where Redis is into a `Redis` that lives as long as its scope.
import * as Effect from "#effect/Effect"
import type * as Redacted from "effect/Redacted"
import type * as Scope from "effect/Scope"
import { badSetting } from "../../../session/refusals.js"
import { SessionConfigError } from "../../../session/SessionError.js"
import { reveal } from "../../../settings/reading.js"
import { absent, optional } from "../../../driver/optionalPeer.js"
import { parseCluster, parseUrl } from "./redisUrl.js"
import { adopt } from "./clients.js"
import type { Redis, Replies, Send } from "./protocol.js"
import { connectTo, type NodeRedis } from "./nodeRedis.js"
import { rethrowDiagnosed } from "./redisErrors.js"

/** The part of a `redis` client or cluster that tells them apart; pass what `createClient` or `createCluster` gave. */
export interface RedisClient {
  readonly isOpen: boolean
  readonly sendCommand: (...args: never) => Promise<unknown>
}

/** An ioredis or iovalkey client, Bun's `RedisClient`, an early node-redis cluster, or Effect 4's `Redis` service. */
export type OtherRedisClient =
  | { readonly callBuffer: unknown; readonly duplicate: unknown }
  | { readonly getBuffer: unknown; readonly send: unknown }
  | { readonly getMasters: unknown; readonly sendCommand: unknown }
  | { readonly reserve: unknown; readonly send: unknown }

/** Where Redis is: exactly one of `url`, `cluster` and `client`. */
export interface RedisTarget {
  /** Such as `redis://host`, `rediss://host`, `unix:///path` or `redis-sentinel://a,b/mymaster`. */
  readonly url?: string | Redacted.Redacted<string> | undefined
  /** Any nodes of a Redis Cluster. The first one's credentials and TLS apply to every node that has none of its own. */
  readonly cluster?: ReadonlyArray<string | Redacted.Redacted<string>> | undefined
  /** Your own client, which you close. */
  readonly client?: RedisClient | OtherRedisClient | undefined
}

/** Runs code that throws a `SessionConfigError` for what it refuses. */
const refusable = <A>(evaluate: () => A): Effect.Effect<A, SessionConfigError> =>
  Effect.catch(Effect.try({ try: evaluate, catch: (error) => error }), (error) =>
    error instanceof SessionConfigError ? Effect.fail(error) : Effect.die(error)
  )

const open = (target: RedisTarget, timeout: number, replies: Replies): Effect.Effect<Redis, SessionConfigError> =>
  Effect.gen(function* () {
    const { client, cluster = [], url } = target
    if ([url, target.cluster, client].filter((given) => given !== undefined).length !== 1) {
      return yield* badSetting("url", "or cluster or client must be given for Redis, and only one of them.")
    }
    if (client !== undefined) return yield* refusable(() => adopt(client, timeout, replies))
    const { topology, unused } = yield* refusable(() =>
      url === undefined ? parseCluster(cluster.map(reveal)) : parseUrl(reveal(url))
    )
    if (unused.length > 0) {
      yield* Effect.logWarning(
        `These parameters of the Redis URL tune other clients, and have no effect on sessions: ${unused.join(", ")}. ` +
          "Sessions use one connection, which heals by itself; set its timeout with limits.timeout."
      )
    }
    const library: unknown = yield* optional("redis", () => import(/* turbopackOptional: true */ "redis").catch(absent))
    return connectTo(library as NodeRedis, topology, timeout, replies)
  })

const diagnosing =
  (send: Send): Send =>
  (command, sendBy) =>
    send(command, sendBy).catch(rethrowDiagnosed)

/** Gives a `Redis` that connects when it is first used, and whose errors name their cause and cure. */
export const connect = (
  target: RedisTarget,
  timeout: number,
  replies: Replies
): Effect.Effect<Redis, SessionConfigError, Scope.Scope> =>
  Effect.map(
    Effect.acquireRelease(open(target, timeout, replies), (redis) => Effect.promise(redis.close)),
    (redis): Redis => ({
      ...redis,
      send: diagnosing(redis.send),
      primaries: async () => {
        const primaries = await redis.primaries().catch(rethrowDiagnosed)
        return primaries.map(diagnosing)
      }
    })
  )
