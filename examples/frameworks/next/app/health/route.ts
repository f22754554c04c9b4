import { ownHeaders } from "../../shared/account.ts"

export const GET = () => new Response("ok", { headers: ownHeaders })
