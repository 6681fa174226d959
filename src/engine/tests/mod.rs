mod costs;
mod naive;
mod properties;
mod random;
mod replays;
mod rig;
mod scenarios;
