/**
 * Every module that loads no driver. The engines, `Django`, `SessionRpc`, `StoreUrl` and `Testing` have only their own
 * paths, such as `effect-session/SqlStore`.
 */
export * as Accounts from "./accounts/Accounts.js"
export * as Throttle from "./accounts/Throttle.js"
export * as Auth from "./auth/Auth.js"
export * as Csrf from "./csrf/Csrf.js"
export * as Flash from "./request/Flash.js"
export * as Password from "./password/Password.js"
export * from "./session/SessionError.js"
export * as Serializer from "./format/Serializer.js"
export * as Session from "./session/Session.js"
export * as CurrentSession from "./request/CurrentSession.js"
export * as NamedSession from "./http/NamedSession.js"
export * as SessionApi from "#api/SessionApi"
export * as SessionHost from "./host/SessionHost.js"
export * as SessionMiddleware from "./http/SessionMiddleware.js"
export * as Engine from "./store/Engine.js"
export * as SessionMetrics from "./driver/SessionMetrics.js"
export * as SessionStore from "./store/SessionStore.js"
export * as UserSessions from "./store/UserSessions.js"
