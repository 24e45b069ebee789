export { fileCapture } from "./capture/local.js"
export * from "./public.js"
