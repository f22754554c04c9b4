/**
 * Every module that loads no driver. The engines, `Django`, `SessionRpc`, `StoreUrl` and `Testing` have only their own
 * paths, such as `effect-session/SqlStore`.
 */
export * as Auth from "./auth/Auth.js"
export * as Csrf from "./auth/Csrf.js"
export * as Flash from "./auth/Flash.js"
export * as Password from "./auth/Password.js"
export * from "./session/SessionError.js"
export * as Serializer from "./format/Serializer.js"
export * as Session from "./session/Session.js"
export * as CurrentSession from "./http/CurrentSession.js"
export * as NamedSession from "./http/NamedSession.js"
export * as SessionApi from "#port/SessionApi"
export * as SessionHost from "./host/SessionHost.js"
export * as SessionMiddleware from "./http/SessionMiddleware.js"
export * as Engine from "./store/Engine.js"
export * as SessionMetrics from "#port/SessionMetrics"
export * as SessionStore from "./store/SessionStore.js"
export * as UserSessions from "./store/UserSessions.js"
