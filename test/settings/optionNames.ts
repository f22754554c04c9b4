// Compiled by `npm run check`, and never run. If this fails, add the option that it names to src/settings/unused.ts,
// or its users will be warned that it has no effect.
import type * as CachedSqlStore from "effect-session/CachedSqlStore"
import type * as CookieStore from "effect-session/CookieStore"
import type * as Django from "effect-session/Django"
import type * as FileStore from "effect-session/FileStore"
import type * as MemcachedStore from "effect-session/MemcachedStore"
import type * as MemoryStore from "effect-session/MemoryStore"
import type * as RedisStore from "effect-session/RedisStore"
import type * as StoreUrl from "effect-session/StoreUrl"
import type { KnownOption } from "../../src/settings/unused.js"

type Nested<Group extends "expiry" | "cookie" | "limits"> =
  `${Group}.${keyof NonNullable<StoreUrl.Options[Group]> & string}`

type Taken =
  | keyof (CachedSqlStore.Options & CookieStore.Options & FileStore.Options & MemcachedStore.Options)
  | keyof (MemoryStore.Options & RedisStore.Options & StoreUrl.Options)
  | keyof (Django.DbOptions & Django.CacheOptions & Django.FileOptions)
  | Nested<"expiry">
  | Nested<"cookie">
  | Nested<"limits">

type None<Missing extends never> = Missing

export type Unlisted = None<Exclude<Taken, KnownOption>>
