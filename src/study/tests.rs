//! The figures that the docs promise, on the paper's ten seeds.

use super::*;
use crate::scheduler::PolicyKind;

#[test]
fn the_trap_channel_reproduces_the_papers_table_and_best_safe_beats_it() {
    let rows = safety::run(10).unwrap().rows;
    assert_eq!(rows.len(), 16);
    assert_eq!(rows.iter().filter(|row| row.paper_cost.is_some()).count(), 5);
    for row in &rows {
        if row.shield {
            assert!(row.miss_rate == 0.0 && row.max_excess <= 1e-12, "{row:?}");
            assert!(row.ratio <= row.deadline_ratio_bound, "{row:?}");
        }
        if let Some(paper) = row.paper_cost {
            assert!((row.cost / paper - 1.0).abs() < 0.1, "{row:?}");
            assert_eq!(row.miss_rate > 0.0, !row.shield, "{row:?}");
        }
        if row.policy == PolicyKind::BestSafe {
            assert!(row.miss_rate == 0.0 && row.cost < 8000.0, "{row:?}");
        }
    }
}

#[test]
fn regret_stays_under_its_bound_and_grows_like_a_square_root() {
    let rows = regret::run(10).unwrap().rows;
    assert_eq!(rows.len(), 14);
    for row in &rows {
        assert!(row.regret_max.unwrap() < row.bound, "{row:?}");
        assert!(row.slope.unwrap() <= 0.6, "{row:?}");
        let dynamic = row.dynamic_regret.unwrap();
        assert!(row.regret.unwrap() <= dynamic && dynamic <= row.dynamic_bound.unwrap(), "{row:?}");
        if row.regime == regret::Regime::Active {
            let bound = row.trace_ratio_bound.unwrap().min(row.deadline_ratio_bound.unwrap());
            assert!((1.0..=bound).contains(&row.ratio.unwrap()), "{row:?}");
        }
    }
}

#[test]
fn the_slope_is_a_power_laws_exponent_and_skips_what_is_not_positive() {
    let points = [(1.0, 3.0), (2.0, -1.0), (4.0, 6.0), (100.0, 30.0)];
    assert!((regret::log_log_slope(points.into_iter()).unwrap() - 0.5).abs() < 1e-12);
    assert_eq!(regret::log_log_slope(points.into_iter().take(2)), None);
}

#[test]
fn a_margin_of_one_and_a_half_errors_never_misses_and_none_always_does() {
    let rows = margin::run(10).unwrap().rows;
    assert_eq!(rows.len(), 64);
    for row in &rows {
        if row.margin >= 1.5 * row.epsilon - 1e-12 {
            assert_eq!(row.miss_rate, 0.0, "{row:?}");
        } else if row.margin == 0.0 {
            assert!(row.miss_rate > 0.0, "{row:?}");
        }
        assert!((1.4..1.55).contains(&row.mean_sensitivity), "{row:?}");
    }
}

#[test]
fn each_study_writes_its_columns_and_its_figure_the_same_way_twice() {
    let folder = tempfile::tempdir().unwrap();
    let out = folder.path().join("new");
    for (study, name, columns) in [
        (Study::Safety, "safety", "policy,shield,miss_rate,max_excess,cumulative_violation,cost,"),
        (Study::Regret, "regret", "regime,horizon,regret,bound,"),
        (Study::Margin, "margin", "margin,epsilon,miss_rate,"),
    ] {
        let read =
            |extension| std::fs::read_to_string(out.join(format!("{name}.{extension}"))).unwrap();
        assert!(run(study, 1, &out).unwrap().contains("paper"));
        let table = read("csv");
        assert!(table.starts_with(columns) && table.contains("paper_"), "{table}");
        assert!(read("svg").starts_with("<svg"));
        run(study, 1, &out).unwrap();
        assert_eq!(read("csv"), table);
    }
}

#[test]
fn errors_name_the_file_or_the_seeds() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::create_dir(folder.path().join("margin.svg")).unwrap();
    let error = |seeds, out: &Path| run(Study::Margin, seeds, out).unwrap_err().to_string();
    assert!(error(1, folder.path()).contains("margin.svg"));
    assert!(error(1, &folder.path().join("margin.csv/inside")).contains("inside"));
    assert!(error(0, folder.path()).contains("at least 1 seed"));
}
