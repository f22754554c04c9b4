import { ownHeaders } from "../shared/account.ts"

export const loader = () => new Response("ok", { headers: ownHeaders })
